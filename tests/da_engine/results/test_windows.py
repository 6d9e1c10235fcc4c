import numpy as np
import pytest

from da_engine import assimilate
from da_engine.results.findings.windows import window_findings
from da_engine.results.windows import WindowSummary, summarise
from tests.support.engine import walk
from tests.support.windows import everywhere, four


def reports(sd, count=300, seed=0, **fields):
    """Of a model that forgets at once: an innovation is model error plus a unit sensor error."""
    model = {"kind": "linear", "matrix": [[0]]}
    system = walk(model=model, model_error={"variance": 4}, method=four(3)) | fields
    values = np.random.default_rng(seed).normal(0, np.hypot(sd, 1), (count, 1))
    return assimilate(system, everywhere(values, range(1, count + 1))).windows


@pytest.mark.parametrize(("sd", "verdict"), [(2, "consistent"), (3, "too_small"), (1, "too_large")])
def test_the_check_of_q_says_which_way_it_is_wrong(sd, verdict):
    summary = summarise(reports(sd))
    check = summary.model_error
    assert check.verdict == verdict
    assert check.sd == pytest.approx(5 / 4 * np.sqrt(2 / 300))
    assert check.factor == pytest.approx(sd**2 / 4, abs=3 * (sd**2 + 1) / 4 * np.sqrt(2 / 300))
    codes = [finding.code for finding in window_findings(summary)]
    assert codes == [f"model_error_{verdict}"] * (verdict != "consistent")


def test_the_check_is_two_sided_at_one_per_cent():
    (report,) = reports(2, count=3)

    def verdict(chi2):
        budget = report.budget.model_copy(update={"sampled": 5 * chi2})
        return summarise([report.model_copy(update={"budget": budget})]).model_error.verdict

    # The 0.5% points of chi-squared with three degrees of freedom are 0.0717 and 12.84.
    found = [verdict(chi2) for chi2 in (0.071, 0.072, 12.8, 12.9)]
    assert found == ["too_large", "consistent", "consistent", "too_small"]


def test_there_is_no_check_without_model_error():
    assert summarise(reports(2, count=3, model_error=None)).model_error is None
    assert summarise([None]) is None


def test_a_running_summary_is_that_of_all_its_windows():
    windows, running = reports(2, count=10), None
    for window in windows:
        stored = running and WindowSummary.model_validate_json(running.model_dump_json())
        running = summarise([stored, window])
    assert (running.windows, running.observations, running.not_converged) == (4, 10, 0)
    assert running.cost.observations == pytest.approx(
        np.mean([w.cost.observations for w in windows])
    )
    total = sum(window.budget.sampled for window in windows)
    assert running.budget.sampled == pytest.approx(total)
    assert running.consistency.innovation.sampled == pytest.approx(total / 10)


@pytest.mark.parametrize(("value", "codes"), [(7, []), (7.1, ["poor_fit"])])
def test_one_window_whose_cost_is_far_too_high_is_a_finding(value, codes):
    # Twice the cost is value^2 / 2, and should be about 1.
    found = assimilate(walk(method=four(2)), [{"time": 1, "value": value}])
    assert [finding.code for finding in found.findings] == codes
