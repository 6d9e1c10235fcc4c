"""Calling every operation that the OpenAPI document has, with nothing known but the document."""

import re
from dataclasses import dataclass

from service.api.examples import EXAMPLES
from tests.support.api import NILE_CSV


@dataclass(frozen=True)
class Operation:
    method: str
    path: str
    spec: dict

    @property
    def id(self):
        return self.spec["operationId"]

    @property
    def is_public(self):
        return not self.spec["security"]

    @property
    def resources(self):
        return re.findall(r"{(\w+_id)}", self.path)

    def call(self, client, ids, **more):
        """With the operation's example as its body, or failing that with bytes."""
        content = self.spec.get("requestBody", {}).get("content", {})
        if "application/json" in content:
            assert "example" in content["application/json"], f"add {self.id} to EXAMPLES"
            more = {"json": content["application/json"]["example"]} | more
        elif content:
            more = {"content": b"bytes"} | more
        return client.request(self.method, self.path.format(**ids), **more)


def operations_of(schema):
    return [
        Operation(method.upper(), path, spec)
        for path, methods in schema["paths"].items()
        for method, spec in methods.items()
    ]


def furnish(client, work):
    """A stream with a batch, and a file: a value for each parameter that a path may have."""
    stream = client.post("/v1/streams", json=EXAMPLES["create_stream"]).json()["id"]
    job = client.post(f"/v1/streams/{stream}/batches", content=NILE_CSV).json()["id"]
    work()
    assert client.get(f"/v1/jobs/{job}?wait=140").json()["status"] == "succeeded"
    return {
        "stream_id": stream,
        "job_id": job,
        "file_id": client.post("/v1/files", content=b"year,volume\n1880,1140\n").json()["id"],
        "name": client.get("/v1/presets").json()["items"][0]["name"],
    }
