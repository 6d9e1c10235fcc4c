from unittest.mock import Mock

import pytest

from da_engine import run_experiment
from service.formats.observations import read as readers
from tests.support.api import NILE, NILE_CSV, WALK, refusal, run, upload
from tests.support.servers import eventually

TWIN = WALK | {"truth": {"steps": 30, "model_error": WALK["model_error"]}}


def test_a_sweep_over_workers_gives_the_numbers_of_one_process(client):
    runs = [{"name": "kf"}, {"name": "enkf", "method": {"kind": "enkf", "members": 8}}]
    sweep = {"model_error.variance": [0.001, 0.1, 30], "model.matrix.0.0": [0.9, 1e200]}
    body = TWIN | {"runs": runs, "sweep": sweep, "replicates": 6}
    result, alone = run(client, "/v1/experiments", body), run_experiment(body)
    assert result["runs"] == alone.model_dump(mode="json")["runs"]
    assert (result["trials"], result["trials_done"]) == (72, 72)
    assert [entry["diverged"] for entry in result["runs"][2:6]] == [False, True] * 2
    assert result["best"]["kf"] == {"model_error.variance": 0.1, "model.matrix.0.0": 0.9}


def test_a_running_experiment_shows_partial_results_and_can_be_cancelled(client):
    body = TWIN | {"sweep": {"truth.steps": [10, 3_000_000]}}
    url = client.post("/v1/experiments", json=body).headers["location"]
    partial = eventually(lambda: client.get(url).json()["result"])
    assert (partial["trials_done"], partial["runs"][0]["sweep"]) == (1, {"truth.steps": 10})
    assert 0.5 <= client.get(url).json()["progress"] < 1
    assert client.post(f"{url}/cancel").json()["status"] == "cancelled"


def test_an_experiment_on_a_file_finds_the_likeliest_point(client):
    body = NILE | {
        "observations_file": upload(client, NILE_CSV + NILE_CSV.split(b"\n", 1)[1]),
        "sweep": {"model_error.variance": [10, 1469.1, 1e5]},
    }
    result = run(client, "/v1/experiments", body)
    assert result["best"] == {"nile": {"model_error.variance": 1469.1}}
    assert result["runs"][1]["scores"]["log_likelihood"] == pytest.approx(-641.5855784594)


def test_a_process_reads_the_file_of_a_sweep_once_for_each_set_of_sensors(local, monkeypatch):
    service = local()
    other = NILE["sensors"][0] | {"name": "flow"}
    body = NILE | {
        "observations_file": upload(service.client, b"time,volume,flow\n1871,1,2\n"),
        "runs": [{"name": "volume"}, {"name": "flow", "sensors": [other]}],
        "sweep": {"model_error.variance": [1, 2, 3]},
    }
    accepted = service.client.post("/v1/experiments", json=body)
    monkeypatch.setattr(readers, "read_observations", read := Mock(wraps=readers.read_observations))
    runs = service.finish(accepted)["result"]["runs"]
    assert [entry["scores"]["innovation_rms"] for entry in runs] == [1, 1, 1, 2, 2, 2]
    assert read.call_count == 2


def test_scores_of_more_than_ten_thousand_variables_are_only_in_a_file(embedded):
    body = {
        "model": {"kind": "lorenz96", "size": 10_001},
        "prior": {"variance": 0.1},
        "sensors": [{"kind": "direct", "stride": 1000, "variance": 1}],
        "method": {"kind": "etkf", "members": 3},
        "truth": {"steps": 2},
    }
    result = run(embedded, "/v1/experiments", body)
    whole = embedded.get(result["files"]["comparison"]["url"]).json()
    assert result["runs"][0]["scores"]["per_variable"]["analysis_rmse"] is None
    assert len(whole["runs"][0]["scores"]["per_variable"]["analysis_rmse"]) == 10_001


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"truth": None}, "truth"),
        ({"sweep": {"method.members": [1]}}, "sweep.method.members"),
        ({"runs": [{"name": "r", "prior": {"mean": [1], "variance": 1}}]}, "runs.0.prior.mean"),
        (
            {"truth": None, "observations": [{"time": 1e9, "sensor": "a", "value": 1}]},
            "observations.0.time",
        ),
    ],
)
def test_a_bad_experiment_is_refused_by_field(embedded, changes, field):
    assert refusal(embedded.post("/v1/experiments", json=TWIN | changes)).startswith(f"{field}: ")


def test_the_catalogue_names_what_a_spec_may_use(embedded):
    models, methods = (
        {item["kind"]: item for item in embedded.get(f"/v1/{what}").json()["items"]}
        for what in ("models", "methods")
    )
    assert models["lorenz96"]["parameters"] == {"forcing": 8}
    assert models["lorenz96"]["options"]["size"]["default"] == 40
    assert methods["letkf"]["options"]["localization"]["required"]
    assert all(item["description"] for item in (*models.values(), *methods.values()))


def test_every_preset_is_accepted_as_an_experiment(embedded):
    names = [item["name"] for item in embedded.get("/v1/presets").json()["items"]]
    assert "did you mean" in refusal(embedded.get(f"/v1/presets/{names[0]}s"), 404)
    for name in names:
        answer = embedded.post("/v1/experiments", json=embedded.get(f"/v1/presets/{name}").json())
        assert answer.status_code == 202, (name, answer.text)
        embedded.delete(answer.headers["location"])
