import pytest

from service.reports.notices import run_notices
from service.reports.words import figure
from service.store import retention
from service.store.tables import now
from tests.support.api import NILE, NILE_CSV, WALK, refusal, row, upload
from tests.support.pages import done, fed, report_of

TWIN = WALK | {"truth": {"steps": 5}}
CYCLE = {
    "forecast": [[1, 2], [2, 1], [3, 4]],
    "observations": [{"index": 0, "value": 1, "variance": 1}],
    "time": 1,
}


def test_a_job_that_has_not_succeeded_says_how_it_stands(local):
    service = local()
    waiting, doomed = (
        service.client.post("/v1/experiments", json=body).headers["location"]
        for body in (TWIN, TWIN | {"truth": {"steps": 9, "initial": 1.7e308}})
    )
    assert "Queued , 0% done" in report_of(service, waiting).text
    service.client.post(f"{waiting}/cancel")
    service.work()
    assert "The job was cancelled" in report_of(service, waiting).text
    failed = report_of(service, doomed)
    assert "The job failed. truth: it stopped being finite" in failed.text
    assert 'http-equiv="refresh"' not in failed.html


def test_sweeps_make_curves_and_heat_maps_and_the_best_point_is_drawn(local):
    service = local()
    grid = {"model_error.variance": [0.01, 0.1], "model_error.every": ["step", "analysis"]}
    runs = [{"name": "two", "sweep": grid}, {"name": "one", "sweep": {"prior.variance": [1, 900]}}]
    url = done(service, "/v1/experiments", TWIN | {"runs": runs})
    page, result = report_of(service, url), service.client.get(url).json()["result"]
    cells = page.words_on("Analysis RMSE of two")
    for run in result["runs"][:4]:
        assert f"{run['scores']['analysis_rmse']:#.3g}" in cells
    assert "prior.variance" in page.words_on("Analysis RMSE against prior.variance")
    assert (
        f"Run: one, prior.variance {result['best']['one']['prior.variance']} The best" in page.text
    )


def test_an_experiment_in_which_every_run_blows_up_has_a_report(local):
    service = local()
    wild = {"name": "wild", "model": WALK["model"] | {"matrix": [[1e200, 0], [0, 1]]}}
    page = report_of(service, done(service, "/v1/experiments", TWIN | {"runs": [wild]}))
    assert "Findings diverged run wild" in page.text
    assert not page.plots


def test_each_kind_of_finding_is_shown_before_any_is_repeated():
    def run(name, factor, *codes):
        findings = [{"code": code, "message": ""} for code in codes]
        return {"name": name, "sweep": {"factor": factor}, "findings": findings}

    runs = [run("a", 1, "bias", "diverged"), run("a", 2, "bias", "bias"), run("b", 1, "confounded")]
    listed = run_notices({"runs": runs, "best": {"a": {"factor": 2}, "b": {"factor": 1}}})
    assert [(one.code, one.about) for one in listed] == [
        ("bias", "run a, factor 2; also at 1 other point"),
        ("confounded", "run b, factor 1"),
        ("diverged", "run a, factor 1"),
        ("bias", "run a, factor 2; also at 1 other point"),
    ]


def test_a_diagnosed_model_error_is_drawn_with_its_memory(local):
    service, truth = local(), {"steps": 9, "model_error": {"variance": 1}}
    body = TWIN | {"truth": truth, "step_error_lags": 3}
    titles = report_of(service, done(service, "/v1/experiments", body)).titles
    assert titles[-2:] == ["Model error in one step", "Memory of the model error"]


def test_a_twin_of_the_channel_has_maps_in_place_of_a_profile(local):
    service = local()
    body = {
        "model": {"kind": "qg", "nx": 8, "ny": 7},
        "prior": {"variance": 1},
        "sensors": [{"kind": "direct", "variance": 1}],
        "method": {"kind": "etkf", "members": 4},
        "truth": {"steps": 2},
    }
    page = report_of(service, done(service, "/v1/experiments", body))
    assert page.titles[2:6] == ["psi: truth", "psi: estimate", "psi: error", "psi: spread"]
    assert "the first of 2 levels" in page.text
    assert "The state at the last analysis" not in page.titles


def test_without_a_truth_there_is_no_error_and_no_rank(local):
    service = local()
    body = NILE | {"observations_file": upload(service.client, NILE_CSV)}
    page = report_of(service, done(service, "/v1/experiments", body))
    assert page.titles == ["Fit to the observations", "level"]


def test_a_batch_whose_files_have_expired_still_has_a_report(local):
    service = local()
    url = fed(service, {"model": {"kind": "external"}, "method": {"kind": "etkf"}})
    batch = done(service, f"{url}/batches", CYCLE)
    assert "Increment" in report_of(service, batch).titles
    retention.tidy(service.store, now().replace(year=now().year + 4))
    assert report_of(service, batch).titles == ["Innovations at each analysis", "x0", "x1"]


def test_reports_and_the_home_page_show_only_the_callers_own(local, setup):
    service = local(setup)
    dated = {"name": "mine", "clock": {"start": "2020-01-01T00:00:00Z", "unit": "PT1H"}}
    stream = fed(service, WALK | dated, [row("2020-01-01T06:00:00Z", "a", 1)])
    job = service.client.post("/v1/experiments", json=TWIN | {"name": "study"}).headers["location"]
    own, other = service.client_of("default"), service.client_of("other")
    for words in ("Batch: mine", "Experiment: study", "analysed to 2020-01-01 06:00 UTC"):
        assert words in own.get("/").text
        assert words not in other.get("/").text + service.client.get("/").text
    for url in (stream, job):
        assert own.get(f"{url}/report", params={"until": "2021-01-01"}).status_code == 200
        refusal(other.get(f"{url}/report"), 404)
        refusal(service.client.get(f"{url}/report"), 401)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (None, "-"),
        (0, "0"),
        (0.25, "0.2500"),
        (-12345.6, "-12346"),
        (999.99, "1000"),
        (2e12, "2.000e+12"),
    ],
)
def test_figures_have_four_digits(value, text):
    assert figure(value) == text
