import json
import signal
import subprocess
import sys

import httpx
import numpy as np
import psutil
import pytest

from service import cli
from service.cli import client
from service.cli.specs import read_spec
from service.presets import presets
from service.schemas.requests import ExperimentRequest
from tests.support.api import NILE, NILE_CSV, WALK
from tests.support.deployments import UNDRIFT, alive, environment
from tests.support.pages import fed
from tests.support.servers import eventually

TWIN = WALK | {"truth": {"steps": 5}}


@pytest.fixture
def undrift(capsys, monkeypatch, tmp_path):
    """Runs a command in this process, and gives its code, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.delenv("UNDRIFT_URL", raising=False)
    monkeypatch.delenv("UNDRIFT_KEY", raising=False)
    (tmp_path / "nile.csv").write_bytes(NILE_CSV)
    (tmp_path / "nile.json").write_text(json.dumps(NILE))
    (tmp_path / "twin.json").write_text(json.dumps(TWIN))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["undrift", *arguments])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def service(local, undrift, monkeypatch):
    with (started := local()).working():
        monkeypatch.setenv("UNDRIFT_URL", started.url)
        yield started


def test_run_feeds_a_stream_and_writes_its_results(undrift, service, tmp_path):
    code, printed, errors = undrift("run", "nile.json", "nile.csv", "--results", "out", "--json")
    assert (code, errors) == (0, "")
    assert json.loads(printed) == json.loads((tmp_path / "out/result.json").read_text())
    assert json.loads(printed)["state"]["mean"] == pytest.approx([798.37029261])
    assert len((tmp_path / "out/history.csv").read_text().splitlines()) == 101


def test_run_prints_a_hindcast_and_saves_its_forecasts(undrift, service, tmp_path):
    command = "run", "nile.json", "nile.csv", "--hindcast"
    code, printed, _ = undrift(*command, "1-2,5", "--results", "out")
    lines = [line.split() for line in printed.splitlines()]
    top = next(k for k, line in enumerate(lines) if line[:3] == ["Lead", "Count", "RMSE"])
    assert (code, [line[:2] for line in lines[top + 1 : top + 4]]) == (
        0,
        [["1", "99"], ["2", "98"], ["5", "95"]],
    )
    assert len((tmp_path / "out/hindcast.forecasts.csv").read_text().splitlines()) == 293
    assert "such as 1,2,6" in undrift(*command, "3-1")[2]
    assert "an experiment has leads" in undrift("run", "twin.json", "--hindcast", "1")[2]


def test_run_improves_a_stream_and_saves_a_spec_that_it_can_run(undrift, service, tmp_path):
    spec = json.loads((tmp_path / "nile.json").read_text())
    spec["sensors"][0]["variance"] = 1e7
    (tmp_path / "vague.json").write_text(json.dumps(spec))
    command = "run", "vague.json", "nile.csv"
    code, printed, _ = undrift(*command, "--improve", "--test-from", "1930", "--results", "out")
    assert code == 0
    assert "Accepted, gain" in printed
    assert "On the test part, from 1930, at lead 1, the RMSE goes from" in printed
    assert json.loads((tmp_path / "out/improved.json").read_text())["sensors"] != spec["sensors"]
    assert undrift("run", "out/improved.json", "nile.csv")[0] == 0
    assert "no effect without --improve" in undrift(*command, "--test-from", "1930")[2]
    assert "--improve is for a stream" in undrift("run", "twin.json", "--improve")[2]


def test_what_a_file_loses_on_the_way_is_said(undrift, service, tmp_path):
    (tmp_path / "few.csv").write_text("year,volume,rian\n1860,1,0\n1871,1120,0\n1872,-999,0\n")
    for command, why in (
        (("run", "nile.json"), "The first that was rejected, at 1860: before clock.start."),
        (("push", "nile"), "2 duplicate"),
    ):
        printed = undrift(*command, "few.csv")[1]
        assert "few.csv: Columns ignored: 'rian'." in printed
        assert "few.csv: -999 in column 'volume' was read as a gap" in printed
        assert why in printed


def test_a_file_that_is_all_rejected_does_not_pass_as_sound(undrift, service, tmp_path):
    (tmp_path / "early.csv").write_text("year,volume\n1860,1\n1861,2\n")
    code, printed, _ = undrift("run", "nile.json", "early.csv", "--strict")
    assert (code, "mostly_rejected (early.csv): " in printed) == (4, True)


def test_run_prints_scores_and_findings_and_strict_makes_them_an_exit_code(
    undrift, service, tmp_path
):
    truth = {"steps": 200, "bias": [{"enters": "state", "value": 3}]}
    (tmp_path / "biased.yaml").write_text(json.dumps(TWIN | {"truth": truth}))
    code, printed, _ = undrift("run", "biased.yaml", "--strict")
    (job,) = service.client.get("/v1/jobs").json()["items"]
    assert code == 4
    assert f"{job['result']['runs'][0]['scores']['analysis_rmse']:#.4g}" in printed
    assert "bias (run kf): " in printed
    assert undrift("run", "biased.yaml", "--quiet") == (0, "", "")


def test_run_uploads_the_files_of_an_analysis_and_removes_them_after(undrift, service, tmp_path):
    np.save(tmp_path / "members.npy", np.array([[0.0], [2.0]]))
    (tmp_path / "seen.csv").write_text("index,value,variance\n0,3,2\n")
    (tmp_path / "one.yaml").write_text(
        "forecast_file: members.npy\nmethod: {kind: etkf}\n"
        "table: {index: index, value: value, variance: variance}"
    )
    code, _, errors = undrift("run", "one.yaml", "seen.csv", "--results", "out")
    assert (code, errors) == (0, "")
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"analysis.npy", "result.json"}
    assert np.load(tmp_path / "out/analysis.npy").mean() == pytest.approx(2)
    assert all(file["job_id"] for file in service.client.get("/v1/files").json()["items"])


@pytest.mark.parametrize(
    ("arguments", "spec", "code", "words"),
    [
        ("run lorenz96-letk", "", 2, "Did you mean lorenz96-letkf?"),
        ("run nile.json gone.csv", "", 2, "gone.csv does not exist"),
        ("run nile.csv", "", 2, "is not a spec"),
        ("run twin.json nile.csv", "", 2, "has truth"),
        ("run twin.json --forecast 3", "", 2, "forecast_steps"),
        ("run twin.json --report no/such.html", "", 2, "--report must"),
        ("run spec.yaml", "a: [1\nb: 2", 2, "spec.yaml: line 2"),
        ("run spec.yaml", "seed: 1\nseed: 2", 2, "line 2: 'seed' is given twice"),
        ("run spec.yaml", "seed: &a [*a]", 2, "spec.yaml: "),
        ("run spec.yaml", json.dumps(TWIN | {"sead": 1}), 2, "sead"),
        (
            "run spec.yaml",
            json.dumps(TWIN | {"truth": {"steps": 9, "initial": 1.7e308}}),
            1,
            "finite",
        ),
        ("run nile.json twin.json", "", 2, "twin.json: "),
        ("push nile nile.csv", "", 2, "no stream with the id or name 'nile'"),
        ("push nile nile.csv --no-wait --strict", "", 2, "has no effect"),
        ("push nile nile.csv --url 127.0.0.1", "", 2, "--url must"),
    ],
)
def test_a_fault_is_one_line_and_an_exit_code(
    undrift, service, tmp_path, arguments, spec, code, words
):
    (tmp_path / "spec.yaml").write_text(spec)
    ended, printed, errors = undrift(*arguments.split(), "--json")
    assert (ended, len(errors.splitlines())) == (code, 1)
    assert words in errors
    assert json.loads(printed)["error"]["detail"]
    assert not service.client.get("/v1/streams").json()["items"]


def test_yaml_reads_numbers_and_words_as_json_users_expect(tmp_path):
    (path := tmp_path / "spec.yml").write_text(
        "v: [1e7, -.5, 3, no, 010, 12:30, 2012-10-28, true, ~]"
    )
    assert read_spec(path)["v"] == [1e7, -0.5, 3, "no", "010", "12:30", "2012-10-28", True, None]


def test_every_preset_is_listed_and_prints_as_a_spec_that_reads_back(undrift, tmp_path):
    assert [one["name"] for one in json.loads(undrift("presets", "--json")[1])["items"]] == [
        *presets()
    ]
    for name, preset in presets().items():
        (path := tmp_path / "preset.yaml").write_text(undrift("presets", name)[1])
        assert ExperimentRequest(**read_spec(path)) == ExperimentRequest(**preset.body)


def test_a_push_whose_answers_are_lost_makes_one_batch(undrift, local, monkeypatch):
    service, send, pauses = local(), httpx.HTTPTransport.handle_request, []
    fed(service, NILE)

    def unreliable(transport, request):
        answer = send(transport, request)
        if request.method != "POST" or len(pauses) == 2:
            return answer
        answer.close()
        if pauses:
            return httpx.Response(503, headers={"Retry-After": "7"})
        raise httpx.ReadError("reset")

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", unreliable)
    monkeypatch.setattr(client, "sleep", pauses.append)
    code, printed, _ = undrift("push", "nile", "nile.csv", "--no-wait", "--url", service.url)
    service.work()
    (job,) = service.client.get("/v1/jobs").json()["items"]
    assert (code, pauses, printed) == (0, [0.5, 7], f"Accepted as {job['id']}.\n")
    assert job["result"]["counts"]["assimilated"] == 100


def test_a_push_needs_the_key_and_gives_up_on_a_service_that_is_down(undrift, local, monkeypatch):
    service = local()
    fed(service, NILE)
    push = ("push", "nile", "nile.csv", "--dry-run", "--retries", "0", "--url", service.url)
    key = service.key_for("default")
    code, _, errors = undrift(*push)
    assert (code, "UNDRIFT_KEY" in errors) == (2, True)
    monkeypatch.setenv("UNDRIFT_KEY", key)
    assert "Would send 100 observations" in undrift(*push)[1]
    service.close()
    code, _, errors = undrift(*push)
    assert (code, "Start it with `undrift serve`" in errors) == (3, True)


def test_help_loads_neither_numerics_nor_a_client_and_the_api_no_plotting():
    command = [sys.executable, "-X", "importtime", "-m", "service", "run", "--help"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert not [name for name in ("numpy", "httpx", "yaml", "pydantic") if name in loaded]
    check = "import sys, service.api.app; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_a_private_service_ignores_the_settings_of_another_and_dies_with_its_command(tmp_path):
    (tmp_path / "long.json").write_text(json.dumps(TWIN | {"truth": {"steps": 10**6}}))
    settings = environment(database_url="sqlite:///no/such.db", workers=1) | {
        "TMPDIR": str(tmp_path)
    }
    with psutil.Popen([UNDRIFT, "run", "long.json"], cwd=tmp_path, env=settings) as command:
        try:
            eventually(lambda: len(command.children(recursive=True)) > 3)
            family = command.children(recursive=True)
        finally:
            command.kill()
    eventually(lambda: not alive(family))
