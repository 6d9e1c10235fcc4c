"""The API as a user drives it, and the systems that several tests use."""

import io
import json

import numpy as np

from tests.support.deployments import ROOT

NILE = json.loads((ROOT / "examples/nile-stream.json").read_text())
NILE_CSV = (ROOT / "examples/nile.csv").read_bytes()

WALK = {
    "model": {"kind": "linear", "variables": ["a", "b"], "matrix": [[0.9, 0.2], [0, 1]]},
    "prior": {"mean": [1, -1], "variance": 2},
    "model_error": {"variance": 0.1},
    "sensors": [{"kind": "direct", "variance": 0.5}],
    "method": {"kind": "kf"},
}


def row(time, sensor, value, **more):
    return {"time": time, "sensor": sensor, "value": value, **more}


def nonzero(counts):
    return {status: count for status, count in counts.items() if count}


def result_of(answer):
    assert answer.status_code == 200, answer.text
    assert answer.json()["status"] == "succeeded", answer.json()["error"]
    return answer.json()["result"]


def run(client, route, body):
    return result_of(client.post(f"{route}?wait=140", json=body))


def refusal(answer, status=422):
    assert answer.status_code == status, answer.text
    assert answer.headers["content-type"] == "application/problem+json"
    return answer.json()["detail"]


def upload(client, content):
    """Bytes, or an array as .npy."""
    if isinstance(content, np.ndarray):
        np.save(buffer := io.BytesIO(), content)
        content = buffer.getvalue()
    return client.post("/v1/files", content=content).json()["id"]


def download(client, result, name):
    return np.load(io.BytesIO(client.get(result["files"][name]["url"]).content))


class Stream:
    def __init__(self, client, spec, **changes):
        answer = client.post("/v1/streams", json=spec | changes)
        assert answer.status_code == 201, answer.text
        self.client, self.id = client, answer.json()["id"]
        self.url = answer.headers["location"]

    def post(self, batch, **params):
        """A batch is bytes, a list of observations, or a whole JSON body."""
        body = {"observations": batch} if isinstance(batch, list) else batch
        content = {"content" if isinstance(body, bytes) else "json": body}
        return self.client.post(f"{self.url}/batches", params={"wait": 140} | params, **content)

    def send(self, batch):
        answer = self.post(batch)
        self.last_batch = answer.json().get("id")
        return result_of(answer)

    def retract(self, job_id):
        return self.client.delete(f"{self.url}/batches/{job_id}?wait=140")

    def forecast(self, **body):
        return run(self.client, f"{self.url}/forecasts", body)

    def get(self, part, **params):
        answer = self.client.get(f"{self.url}/{part}", params=params)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def all(self, part, **params):
        page = self.get(part, **params)
        items = page["items"]
        while page["next"]:
            page = self.get(part, **params, cursor=page["next"])
            items += page["items"]
        return items

    def jobs(self):
        return self.client.get("/v1/jobs", params={"stream": self.id}).json()["items"]

    def everything(self):
        return {
            part: self.get(part) for part in ("state", "history", "observations", "diagnostics")
        }
