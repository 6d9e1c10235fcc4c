import numpy as np
import pytest

from da_engine.core.errors import InputError
from da_engine.numerics.peaks import find_peak
from da_engine.plan.admission import admit
from da_engine.plan.tunable import tunables_of
from da_engine.spec.observations import Observation
from da_engine.spec.tuning import TuningSpec
from da_engine.workflows.tune import tune
from tests.support.engine import plan_of, walk

NOISE = np.random.default_rng(0).normal(size=(4, 12))
KNOWN = {"prior": {"mean": 0, "variance": 0}}
R = "sensors.0.variance"


def tuned(system, values, fit, *, row=None, **options):
    """The values come a few at a step, which keeps the runs short."""
    rows = [
        Observation(time=step + place / 100, value=value, **row or {})
        for step, some in enumerate(values)
        for place, value in enumerate(some)
    ]
    plan = plan_of(system)
    return tune(plan, admit(plan, rows), TuningSpec(fit=fit, **options))[0]


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.mark.parametrize("start", [1e-6, 1e6])
def test_a_mean_and_a_variance_have_their_textbook_estimates(start):
    system = walk(**KNOWN, sensors=[{"kind": "direct", "variance": start}])
    result = tuned(system, 3 + 2 * NOISE, [R, "prior.mean"])
    variance, mean, count = result.fitted[R], result.fitted["prior.mean"], NOISE.size
    assert (mean.mean, variance.mean) == pytest.approx(
        (3 + 2 * NOISE.mean(), 4 * NOISE.var()), 2e-3
    )
    assert mean.sd == pytest.approx(np.sqrt(variance.mean / count), rel=0.02)
    assert variance.sd == pytest.approx(variance.mean * np.sqrt(2 / count), rel=0.02)
    assert result.log_likelihood == pytest.approx(
        -count / 2 * np.log(2 * np.pi * np.e * variance.mean), 1e-3
    )
    assert not result.findings


def test_the_surface_is_the_log_likelihood_around_the_fit():
    surface = tuned(walk(**KNOWN), NOISE, [R], surface=5).surface
    variances = np.array(surface.values[R])
    expected = -(NOISE.size * np.log(2 * np.pi * variances) + (NOISE**2).sum() / variances) / 2
    assert np.ravel(surface.log_likelihood) == pytest.approx(expected)
    assert expected.argmax() == 2


def test_rejecting_observations_is_no_way_to_a_high_likelihood():
    values = NOISE.copy()
    values[2, 5] = 40
    sensors = [{"kind": "direct", "variance": 1e-3}]
    result = tuned(walk(**KNOWN, sensors=sensors, quality_control={"max_sigma": 4}), values, [R])
    assert result.fitted[R].mean == pytest.approx((values[values < 40] ** 2).mean(), rel=2e-3)
    assert (result.observations, codes(result)) == (NOISE.size - 1, ["outliers_left_out"])


def test_a_setting_without_effect_keeps_its_value():
    result = tuned(walk(), NOISE, [R], row={"variance": 2})
    assert (result.fitted[R].mean, result.fitted[R].sd, codes(result)) == (1, None, ["no_effect"])


def test_a_variance_that_is_not_needed_gets_an_upper_bound():
    centred = NOISE - NOISE.mean()
    result = tuned(walk(), centred, ["prior.variance"])
    fitted = result.fitted["prior.variance"]
    # The log-likelihood is -log(1 + n variance) / 2, but for a constant.
    assert (fitted.lower, codes(result)) == (0, ["at_limit"])
    assert fitted.upper == pytest.approx(np.expm1(2 * 1.92) / NOISE.size, rel=0.1)


def test_settings_that_stand_in_for_each_other_have_no_sd():
    bias = [{"name": "b", "enters": "sensor", "variance": 0}]
    result = tuned(walk(**KNOWN, bias=bias), NOISE + 1, ["prior.mean", "bias.b.mean"])
    assert codes(result) == ["confounded"]
    assert [each.sd for each in result.fitted.values()] == [None, None]
    assert sum(each.mean for each in result.fitted.values()) == pytest.approx(
        1 + NOISE.mean(), 0.01
    )


def test_a_record_that_is_too_short_says_so():
    with pytest.raises(InputError, match="too short: it has 4 usable"):
        tuned(walk(), NOISE[:, :1], [R])
    vague = tuned(walk(), NOISE - NOISE.mean() + 0.4, ["prior.variance"])
    assert codes(vague) == ["record_too_short"]


def test_a_rough_likelihood_beside_a_cliff_gets_an_honest_sd():
    """As an inflation factor's is: each record has another top, and each seed other bumps."""
    misses = []
    for record in range(40):
        tops = np.random.default_rng(record).normal(2, 1, 25)

        def terms(position, seed, tops=tops, record=record):
            bumps = np.random.default_rng([record, seed, abs(hash(position[0]))]).normal(0, 0.2, 25)
            return bumps - (position[0] - tops) ** 2 / 2 if position[0] > 0.8 else tops - np.inf

        with np.errstate(all="ignore"):
            peak = find_peak(terms, np.zeros(1), is_random=True)
        misses.append((peak.position[0] - 2) / np.sqrt(peak.covariance[0, 0]) / peak.widening[0])
    assert 0.6 < np.sqrt(np.mean(np.square(misses))) < 1.3


def test_a_top_at_a_cliff_that_moves_with_the_seed_is_no_surer_than_the_cliff():
    cliffs = np.array([0.8, 0.3, 1.0, 0.5, 1.3])

    def terms(position, seed):
        height = -30 * position[0] - 2000 * max(cliffs[seed] - position[0], 0)
        return np.full(25, height / 25)

    peak = find_peak(terms, np.zeros(1), is_random=True)
    sd = np.sqrt(peak.covariance[0, 0]) * peak.widening[0]
    assert sd == pytest.approx(np.sqrt(np.mean((cliffs - peak.position[0]) ** 2)), rel=0.2)


@pytest.mark.slow
def test_an_inflation_factor_makes_up_for_a_missing_model_error():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(30, 1)).cumsum(axis=0) + rng.normal(size=(30, 1))
    path = "method.inflation.factor"
    exact = tuned(walk(method={"kind": "kf", "inflation": {}}), values, [path]).fitted[path]
    sampled = tuned(walk(method={"kind": "enkf", "members": 100}), values, [path]).fitted[path]
    assert exact.lower > 1.1
    assert sampled.mean == pytest.approx(exact.mean, abs=exact.sd)
    assert 0.7 * exact.sd < sampled.sd < 2 * exact.sd


SYSTEM = walk(
    model={"kind": "lorenz63"},
    model_error={
        "variance": [1, 2, 3],
        "memory": {"kind": "oscillating", "decay": 1, "frequency": 0},
    },
    method={"kind": "etkf", "members": 5},
    estimate={"rho": {"variance": 1}},
    quality_control={"max_sigma": 4},
)


def test_each_setting_moves_within_its_own_range():
    fit = ["sigma", "model_error.variance", "model_error.memory.frequency", "method.inflation.rtps"]
    tunables = tunables_of(plan_of(SYSTEM).spec, TuningSpec(fit=fit))
    assert [
        (tunable.path, tunable.stated, tunable.lower, tunable.upper) for tunable in tunables
    ] == [
        ("sigma", 10, -np.inf, np.inf),
        *((f"model_error.variance.{place}", place + 1, 0, np.inf) for place in range(3)),
        ("model_error.memory.frequency", 0, 0, 0.5),
        ("method.inflation.rtps", 0, 0, 2),
    ]


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("model_error.varience", "did you mean 'variance'"),
        ("sigmaa", "did you mean 'sigma'"),
        ("model.parameters.beta", "same setting"),
        ("rho", "is estimated"),
        ("sensors.3.variance", "not in the list"),
        ("sensors.0.correlation.length", "to start from"),
        ("sensors.0.variance.0", "nothing called '0'"),
        ("method.members", "whole number"),
        ("method.kind", "not a number"),
        ("model_error", "not a number"),
        ("model.dt", "cannot be fitted"),
        ("quality_control.max_sigma", "cannot be fitted"),
    ],
)
def test_a_path_that_cannot_be_fitted_is_refused(path, words):
    with pytest.raises(InputError, match=words) as refusal:
        tunables_of(plan_of(SYSTEM).spec, TuningSpec(fit=["beta", path]))
    assert refusal.value.field == "fit.1"


@pytest.mark.parametrize(("start", "warns"), [(25, True), (1e-4, False)])
def test_a_fit_that_forecasts_worse_than_its_start_says_so(start, warns):
    """One variable wanders and five stay, yet they share one variance: the five outvote it."""
    rng, names = np.random.default_rng(0), list("abcdef")
    values = rng.normal(size=(120, 6)) * [5, *[0.01] * 5]
    values[:, 0] += 5 * rng.normal(size=120).cumsum()
    plan = plan_of(
        walk(
            model={"kind": "linear", "variables": names},
            model_error={"variance": start},
            sensors=[{"kind": "direct", "variance": [25, *[1e-4] * 5]}],
        )
    )
    rows = [Observation(time=t + 1, index=i, value=v) for (t, i), v in np.ndenumerate(values)]
    result, _ = tune(plan, admit(plan, rows), TuningSpec(fit=["model_error.variance"]))
    assert result.log_likelihood > result.initial_log_likelihood
    assert ("forecasts_worse" in codes(result)) == warns
