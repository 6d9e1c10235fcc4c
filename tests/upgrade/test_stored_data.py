"""Folders that earlier versions wrote, each with a batch still queued in every stream."""

import json
import tarfile
from importlib.metadata import version

import numpy as np
import pytest

from tests.upgrade.write_folder import HERE, SENT, as_body, open_folder


def numbers(state):
    moments = [state, *state["estimates"].values()]
    return np.array([x for each in moments for x in each["mean"] + each["sd"]], dtype=float)


def holds(document, older):
    """Whether it still says all that the older one did. It may have gained fields."""
    if isinstance(older, dict):
        return all(name in document and holds(document[name], part) for name, part in older.items())
    if isinstance(older, list):
        return len(document) == len(older) and all(map(holds, document, older))
    return document == older


def test_this_version_has_written_a_folder():
    assert (HERE / f"{version('undrift')}.tar.xz").exists()


@pytest.mark.parametrize("packed", sorted(HERE.glob("*.tar.xz")), ids=lambda path: path.name)
def test_a_stored_folder_opens_and_its_streams_go_on_as_new_ones_would(packed, tmp_path):
    with tarfile.open(packed) as archive:
        archive.extractall(tmp_path, filter="data")
    contents = json.loads((tmp_path / "data/contents.json").read_text())
    with open_folder(tmp_path / "data") as service:
        client = service.client_with(Authorization=f"Bearer {contents['key']}")

        def send(url, batches, **headers):
            for batch in batches:
                answer = client.post(f"{url}/batches", json=as_body(batch), headers=headers)
                job = service.finish(answer, client)
                assert job["status"] == "succeeded", job["error"]
            return client.get(f"{url}/state").json()

        for job in contents["jobs"]:
            assert holds(client.get(f"/v1/jobs/{job['id']}").json(), job), job["kind"]
            assert client.get(f"/v1/jobs/{job['id']}/report").status_code == 200
        for stream in contents["streams"].values():
            state = client.get(f"{stream['url']}/state").json()
            np.testing.assert_allclose(numbers(state), numbers(stream["state"]), rtol=1e-12)
        for name, stream in contents["streams"].items():
            url, batches = stream["url"], stream["batches"]
            send(url, [batches[SENT]], **{"Idempotency-Key": url})
            old = send(url, batches[SENT + 1 :])
            new_url = client.post("/v1/streams", json=stream["spec"]).headers["location"]
            # Not to the bit: another machine's BLAS may have written the folder.
            np.testing.assert_allclose(
                numbers(old), numbers(send(new_url, batches)), 1e-7, err_msg=name
            )
            counts = [client.get(f"{each}/diagnostics").json()["counts"] for each in (url, new_url)]
            assert counts[0] == counts[1]

        revised = send(contents["nile"], [[{"time": 1871, "value": 1121}]])
        assert revised["mean"] == pytest.approx([798.37029261])
        rows = client.get(f"{contents['nile']}/observations").json()["items"]
        stored = "unknown" if packed.name.startswith("0.1.0") else "sensor"
        assert [row["variance_from"] for row in rows[:3]] == [stored, "sensor", stored]
