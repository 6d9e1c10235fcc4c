import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from da_engine.plan.admission import admit
from da_engine.results.findings.hindcasts import hindcast_findings
from da_engine.results.skill import skill_by_lead
from da_engine.spec.hindcast import HindcastSpec
from da_engine.spec.observations import Observation
from da_engine.state.system import System
from da_engine.workflows.cycling import cycle, resume
from da_engine.workflows.hindcast import forecast_record, hindcast
from tests.support.engine import outlook, plan_of, run, walk


def hindcast_of(system, rows, work=hindcast, **request):
    plan = plan_of(system)
    admitted = admit(plan, [Observation(**row) for row in rows])
    return work(plan, admitted, HindcastSpec.model_validate(request))


def series(values, **fields):
    return [{"time": time, "value": value, **fields} for time, value in enumerate(values, 1)]


def pair(**fields):
    """Two variables that turn about each other, with noise of both timings."""
    return {
        "model": {"kind": "linear", "variables": ["a", "b"], "matrix": [[0.9, 0.2], [-0.2, 0.9]]},
        "prior": {"mean": 5, "variance": 1},
        "model_error": {"variance": 0.2},
        "bias": [
            {
                "name": "push",
                "enters": "state",
                "mean": 1,
                "variance": 0.1,
                "noise_variance": 0.01,
                "every": "analysis",
            }
        ],
        "sensors": [{"kind": "direct", "variance": 0.5}],
        "method": {"kind": "kf"},
    } | fields


def readings(times=range(1, 13), seed=0, sensors="ab"):
    rng = np.random.default_rng(seed)
    return [{"time": t, "sensor": s, "value": rng.uniform(3, 7)} for t in times for s in sensors]


ETKF = {"kind": "etkf", "members": 8}
LEARNED = {"name": "learned", "enters": "state", "variance": 0.01}
BANK = {
    "model_error": {"variance": 0.2, "memory": {"kind": "exponential", "timescale": 2}},
    "estimate": {"model_error.memory.timescale": {"variance": 1, "transform": "log", "nodes": 5}},
}
SYSTEMS = {
    "kf": pair(),
    "etkf": pair(method=ETKF | {"inflation": {"adaptive": True}}),
    "enkf": pair(method={"kind": "enkf", "members": 8}),
    "screened": pair(quality_control={"max_sigma": 1}),
    "logarithm": pair(
        sensors=[{"kind": "direct", "variance": 0.5, "transform": "log"}],
        model_error={"variance": 30},
        method=ETKF,
    ),
    "angles": pair(sensors=[{"kind": "direct", "variance": 0.5, "period": 8}], method=ETKF),
    "bounded": pair(bounds={"a": {"upper": 6}}),
    "polynomial": pair(
        bias=[LEARNED | {"shape": {"kind": "polynomial", "degree": 2}}], method=ETKF
    ),
    "separate": pair(bias=[{"name": "push", "enters": "state", "separate": {}}]),
    "bank": pair(**BANK),
    "ensemble bank": pair(**BANK, method=ETKF),
    "3dvar": pair(method={"kind": "3dvar", "background": {"kind": "carried"}}),
    "4dvar": pair(method={"kind": "4dvar", "window": 3, "constraint": "weak"}),
    "ks": pair(method={"kind": "ks", "window": 3}),
    "ienks": pair(method={"kind": "ienks", "window": 3, "members": 8}),
}


def test_a_random_walk_is_forecast_as_the_scalar_kalman_filter_says():
    values = np.random.default_rng(1).normal(size=30)
    mean, variance, analyses = 0.0, 1.0, []
    for value in values:
        gain = (variance + 0.3) / (variance + 0.3 + 1)
        mean, variance = mean + gain * (value - mean), gain
        analyses.append((mean, variance))
    means, variances = np.array(analyses).T
    system = walk(model_error={"variance": 0.3})
    forecasts = hindcast_of(system, series(values), forecast_record, leads=[4, 1])
    for lead in (1, 4):
        found = forecasts.at(lead)
        assert found.step.tolist() == list(range(1 + lead, 31))
        assert_allclose(found.error, means[:-lead] - values[lead:])
        assert_allclose(found.variance, variances[:-lead] + 0.3 * lead + 1)


@pytest.mark.parametrize("name", SYSTEMS)
def test_later_observations_change_no_bit_of_a_forecast(name):
    rows = readings()
    changed = rows[:12] + readings(range(7, 13), seed=1)
    changed[12]["value"] = changed[13]["value"] = changed[15]["value"] = None
    first, second = (hindcast_of(SYSTEMS[name], each, leads=[1, 2, 5]) for each in (rows, changed))

    def by_row(forecasts, wanted):
        columns = zip(
            forecasts.lead, forecasts.row, forecasts.mean, forecasts.variance, strict=True
        )
        kept = wanted(forecasts.step - forecasts.lead)
        return {(lead, row): rest for (lead, row, *rest), k in zip(columns, kept, strict=True) if k}

    for one, other in zip(
        [first.forecasts, *first.baselines.values()],
        [second.forecasts, *second.baselines.values()],
        strict=True,
    ):
        before, after = (by_row(each, lambda start: start <= 6) for each in (one, other))
        assert (5, 21) in after
        assert after == {key: before[key] for key in after}
        assert by_row(one, lambda start: start == 9) != by_row(other, lambda start: start == 9)


@pytest.mark.parametrize("name", [name for name in SYSTEMS if name != "logarithm"])
def test_a_forecast_is_the_one_that_an_undisturbed_stream_would_have_given(name):
    rows = readings()
    found = hindcast_of(SYSTEMS[name], rows, forecast_record, leads=[1, 3]).at(3)
    last = found[found.step == 12]
    mean, sd = outlook(SYSTEMS[name], rows[:18], steps=3, quantiles=[]).sensors[-1]
    assert_allclose(last.mean, mean, rtol=1e-12)
    assert_allclose(last.variance, sd**2, rtol=1e-12)


def test_the_compiled_loop_gives_the_backgrounds_of_an_assimilation_in_one_call():
    system = {
        "model": {"kind": "lorenz63", "dt": 0.01},
        "prior": {"mean": 5, "variance": 1},
        "model_error": {"variance": 0.01},
        "sensors": [{"kind": "direct", "variance": 2}],
        "method": {"kind": "etkf", "members": 10},
    }
    rows = readings(np.arange(1, 41) * 0.05, sensors="xyz")
    method, record = run(system, rows)
    assert method.loop
    found = hindcast_of(system, rows, forecast_record, leads=[5, 20]).at(5)
    assert_allclose(found.error, -record.fits.innovation[found.row], atol=1e-10)


def test_a_windowed_method_starts_only_from_the_ends_of_its_windows():
    found = hindcast_of(SYSTEMS["ks"], readings([1, 2, 3, 4, 5, 7, 8]), leads=[1, 2]).forecasts
    assert sorted(set(zip(found.step - found.lead, found.lead, strict=True))) == [
        (3, 1),
        (3, 2),
        (5, 2),
    ]


def test_from_until_and_every_choose_among_the_same_forecasts():
    rows, system = readings(range(1, 21)), SYSTEMS["enkf"]
    whole = hindcast_of(system, rows, leads=[2])
    part = hindcast_of(system, rows, leads=[2], every=3, until=15, **{"from": 6})
    assert np.unique(part.forecasts.step).tolist() == [6, 9, 12, 15]
    kept = np.isin(whole.forecasts.row, part.forecasts.row)
    assert_array_equal(part.forecasts.mean, whole.forecasts.mean[kept])
    for name, baseline in part.baselines.items():
        assert_array_equal(baseline.variance, whole.baselines[name].variance[kept])


def test_rows_that_the_background_check_rejects_are_scored_and_those_out_of_range_are_not():
    system = walk(quality_control={"max_sigma": 3, "upper": 100})
    found = hindcast_of(system, series([0, 50, 0, 999, 0, None, 0, 0]), leads=[1])
    assert found.forecasts.step.tolist() == [2, 3, 8]
    assert found.forecasts.error.tolist() == [-50, 0, 0]


def test_the_baselines_are_the_latest_value_and_the_mean_so_far():
    rows = [row for k, row in enumerate(readings(range(1, 30))) if k % 5 and k not in (1, 3)]
    found = hindcast_of(pair(), rows[::-1], leads=[1, 3])
    for name, rule in (("persistence", lambda past: past[-1]), ("climatology", np.mean)):

        def guess(row, lead, rule=rule):
            same = [r for r in rows if r["sensor"] == row["sensor"]]
            past = [r for r in same if r["time"] <= row["time"] - lead]
            return past, rule([r["value"] for r in past]) if past else np.nan

        baseline = found.baselines[name]
        assert np.isnan(baseline.mean).any()
        for k, (lead, place) in enumerate(zip(baseline.lead, baseline.row, strict=True)):
            past, mean = guess(row := rows[::-1][place], lead)
            errors = np.array([guess(r, lead)[1] - r["value"] for r in past])
            squares = [0.5, *errors[~np.isnan(errors)] ** 2]
            assert_allclose(baseline.error[k], mean - row["value"])
            assert_allclose(baseline.variance[k], np.mean(squares))


def test_rows_without_a_sensor_persist_by_what_they_read():
    rows = [
        {"time": t, "index": i, "value": 10 * t + i, "variance": 1} for t in (1, 2) for i in (0, 1)
    ]
    found = hindcast_of(pair(sensors=[]), rows, leads=[1])
    assert found.baselines["persistence"].mean.tolist() == [10, 11]


def test_uncorrected_is_the_offset_where_there_is_one_and_else_the_system_without_its_biases():
    rows = [row | ({"offset": row["time"]} if row["sensor"] == "a" else {}) for row in readings()]
    found = hindcast_of(pair(), rows, leads=[2])
    bare = hindcast_of(pair(bias=[]), rows, forecast_record, leads=[2])
    uncorrected = found.baselines["uncorrected"]
    assert_array_equal(uncorrected.mean[::2], uncorrected.step[::2])
    assert_array_equal(uncorrected.mean[1::2], bare.mean[1::2])
    assert (uncorrected.mean != found.forecasts.mean).all()


def test_inputs_and_offsets_after_the_start_are_known():
    model = {"kind": "linear", "variables": ["x"], "inputs": ["u"], "input_matrix": [[1]]}
    system = walk(model=model, prior={"mean": 0, "variance": 0})
    rows = [*series([0, 0, 0, 0], sensor="x", offset=100), {"time": 2, "sensor": "u", "value": 7}]
    assert hindcast_of(system, rows, leads=[3]).forecasts.mean.tolist() == [114]


def test_a_regression_is_given_the_predictors_of_the_row_that_it_forecasts():
    shape = {"kind": "regression", "predictors": ["sun"], "centre": 10, "scale": 3}
    system = walk(bias=[LEARNED | {"enters": "sensor", "shape": shape, "variance": 100}])
    sun = np.random.default_rng(0).normal(10, 3, 200)
    rows = [
        row | {"predictors": {"sun": s}} for row, s in zip(series(2 * sun - 20), sun, strict=True)
    ]
    found = hindcast_of(system, rows, leads=[3], **{"from": 150})
    assert abs(found.forecasts.error).max() < 0.2
    assert found.baselines["uncorrected"].error.std() > 4
    rows[-2] |= {"value": 0, "predictors": {"sun": 99}}
    again = hindcast_of(system, rows, forecast_record, leads=[3], **{"from": 150})
    assert np.flatnonzero(again.mean != found.forecasts.mean).tolist() == [len(again) - 2]


def test_a_log_sensor_is_scored_on_its_logarithm():
    sensors = [{"kind": "direct", "variance": 0.1, "transform": "log"}]
    system = walk(sensors=sensors, prior={"mean": 2, "variance": 0})
    found = hindcast_of(system, series([4, 8]), leads=[1])
    assert_allclose(found.forecasts.error, np.log(2 / 8))
    assert_allclose(found.baselines["persistence"].error, np.log(4 / 8))


def test_the_errors_of_an_angle_go_the_shorter_way_round():
    sensors = [{"kind": "direct", "variance": 1, "period": 360}]
    system = walk(sensors=sensors, prior={"mean": 355, "variance": 0})
    found = hindcast_of(system, series([350, 20, 358]), leads=[1])
    assert_allclose(found.forecasts.error, [-25, -3])
    assert_allclose(found.baselines["persistence"].error, [-30, 22])
    assert_allclose(found.baselines["climatology"].error, [-30, 7])


def test_a_forecast_that_blows_up_is_missing_and_the_rest_go_on():
    model = {"kind": "linear", "matrix": [[1e20]]}
    system = walk(model=model, prior={"mean": 0, "variance": 0}, model_error={"variance": 1})
    found = hindcast_of(system, series([0] * 15), leads=[1, 12])
    assert np.isfinite(found.forecasts.at(1).error).all()
    assert np.isnan(found.forecasts.at(12).error).tolist() == [True] * 3
    leads = skill_by_lead(found, [1, 12])
    assert [(one.count, one.rmse) for one in leads] == [(14, 0), (0, None)]
    assert "3 of 17 forecasts stopped" in hindcast_findings(found, leads)[0].message


@pytest.mark.parametrize(("work", "runs"), [(forecast_record, 1), (hindcast, 2)])
def test_it_takes_the_steps_that_it_needs_once_and_again_for_the_uncorrected(
    monkeypatch, work, runs
):
    taken, advance = [], System.advance

    def counted(self, Z, step, steps, dZ=None):
        taken.append(steps)
        advance(self, Z, step, steps, dZ)

    monkeypatch.setattr(System, "advance", counted)
    system, rows = pair(method=ETKF), readings(range(2, 42, 2))
    plan = plan_of(system)
    cycle(resume(plan), admit(plan, [Observation(**row) for row in rows]))
    assert sum(taken) == 40
    taken.clear()
    hindcast_of(system, rows, work, leads=[2, 4, 6])
    # Up to the last start; then 17 forecasts of full length, and two that the record cuts short.
    assert sum(taken) == runs * (38 + 17 * 6 + 4 + 2)


def test_progress_rises_through_both_runs_and_can_cancel_inside_a_forecast():
    plan, heard = plan_of(pair()), []
    rows = admit(plan, [Observation(**row) for row in readings([1, 50])])

    def cancel(done):
        heard.append(done)
        if len(heard) == 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hindcast(plan, rows, HindcastSpec(leads=[49]), cancel)
    heard.clear()
    rows = admit(plan, [Observation(**row) for row in readings()])
    hindcast(plan, rows, HindcastSpec(leads=[2]), heard.append)
    assert heard == sorted(heard)
    assert 0.9 < heard[-1] <= 1
