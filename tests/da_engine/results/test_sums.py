"""The running sums, against calculations that keep every observation."""

import io
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.plan.screening import Verdict, is_analysed
from da_engine.results.outcomes import Fits
from da_engine.results.series import SeriesSums
from da_engine.results.sums import Sums
from da_engine.spec.system import SystemSpec

PLAN = Plan(
    SystemSpec.model_validate(
        {
            "model": {"kind": "linear", "variables": ["a", "b", "c"]},
            "prior": {"mean": 0, "variance": 1},
            "sensors": [{"kind": "direct", "variance": 1}],
            "method": {"kind": "kf"},
        }
    )
)
SOURCES = {"index": -1, "a": 0, "b": 1, "c": 2}
VERDICTS = [*[Verdict.USED] * 6, Verdict.DOWNWEIGHTED, Verdict.FAR_FROM_BACKGROUND, Verdict.MISSING]


def record(seed, count=600):
    """In no order, with repeats within a step, gaps, and a sensor that joins late."""
    rng = np.random.default_rng(seed)
    step, sensor = rng.integers(0, 150, count), rng.integers(-1, 3, count)
    sensor[(sensor == 1) & (step < 90)] = 0
    stated, background = rng.uniform(0.5, 2, (2, count))
    verdict = rng.choice(VERDICTS, count).astype(np.int8)
    d = np.where(verdict == Verdict.MISSING, np.nan, rng.normal(1, 4, count))
    used = stated * np.where(verdict == Verdict.DOWNWEIGHTED, 5, 1)
    rows = Observations.of(count, 1, step=step, sensor=sensor, variance=stated)
    return rows, Fits(verdict, d, d * rng.random(count), background, used)


def standardised(fits):
    return fits.innovation / np.sqrt(fits.background_variance + fits.error_variance)


def by_cycle(values, cycles):
    return [values[cycles == cycle] for cycle in np.unique(cycles)]


@pytest.mark.parametrize("window", [1, 4])
@pytest.mark.parametrize("seed", range(3))
def test_statistics_are_those_of_the_assimilated_observations(seed, window):
    rows, fits = record(seed)
    sums = Sums.empty().plus(rows, fits, lambda step: step // window)
    found = sums.by_source(PLAN) | {"all": sums.statistics()}
    used = is_analysed(fits.verdict)
    masks = {name: used & (rows.sensor == number) for name, number in SOURCES.items()}
    moments = {}
    for name, mask in masks.items():
        cycles = by_cycle(standardised(fits[mask]), rows.step[mask] // window)
        z = np.array([each.sum() / np.sqrt(len(each)) for each in cycles])
        z -= z.mean()
        moments[name] = np.array([z[1:] @ z[:-1], z @ z])
    moments["all"], masks["all"] = sum(moments.values()), used

    assert found.keys() == masks.keys()
    for name, mask in masks.items():
        own, stated = fits[mask], rows.variance[mask]
        d, r = own.innovation, own.residual
        assert found[name].model_dump() == pytest.approx(
            {
                "count": mask.sum(),
                "innovation_mean": d.mean(),
                "innovation_rms": np.sqrt(np.mean(d**2)),
                "residual_rms": np.sqrt(np.mean(r**2)),
                "chi2_ratio": np.mean(standardised(own) ** 2),
                "lag1_autocorrelation": moments[name][0] / moments[name][1],
                "assumed_error_variance": stated.mean(),
                "implied_error_variance": np.mean(d * r * stated / own.error_variance),
            }
        )


@pytest.mark.parametrize("seed", range(3))
def test_the_watch_holds_the_latest_cycles_and_sees_what_was_rejected(seed):
    rows, fits = record(seed)
    watch = Sums.empty().plus(rows, fits).watch
    beyond = np.abs(fits.innovation) > 3 * np.sqrt(fits.background_variance + rows.variance)
    for row, sensor in enumerate([None, *SOURCES.values()]):
        mask = (fits.verdict != Verdict.MISSING) & ((rows.sensor == sensor) | (sensor is None))
        far = [int(each.mean() > 0.25) for each in by_cycle(beyond[mask], rows.step[mask])]
        assert (watch.cycles[row], watch.far[row]) == (len(far), sum(far))
        assert f"{watch.recent[row]:016b}" == "".join(map(str, far[-16:]))
        assert watch.rejected[row] == (fits.verdict[mask] == Verdict.FAR_FROM_BACKGROUND).sum()


@pytest.mark.parametrize("pieces", [2, 9, 150])
def test_adding_in_stored_pieces_equals_adding_in_one_go(pieces):
    rows, fits = record(pieces)
    cuts = np.sort(np.random.default_rng(0).permutation(150)[: pieces - 1])
    sums = Sums.empty()
    for start, stop in pairwise([0, *cuts, 150]):
        part = (rows.step >= start) & (rows.step < stop)
        np.savez(file := io.BytesIO(), **sums.plus(rows[part], fits[part]).pack("sums."))
        sums = Sums.unpack(dict(np.load(io.BytesIO(file.getvalue()))), "sums.")
    for name, whole in Sums.empty().plus(rows, fits).pack("").items():
        assert_allclose(sums.pack("")[name], whole, rtol=1e-11, atol=1e-11, err_msg=name)


def test_adding_leaves_the_earlier_sums_alone_and_takes_no_more_room():
    earlier = Sums.empty().plus(*record(0))
    before = {name: array.copy() for name, array in earlier.pack("").items()}
    later = earlier.plus(*record(1, 5000))
    for name, array in earlier.pack("").items():
        assert (array == before[name]).all()
        assert later.pack("")[name].shape == array.shape


def test_nothing_assimilated_gives_nulls():
    rows, fits = record(0)
    fits.verdict[:] = Verdict.FAR_FROM_BACKGROUND
    for sums in Sums.empty(), Sums.empty().plus(rows, fits):
        assert set(sums.statistics().model_dump().values()) == {0, None}
        assert sums.by_source(PLAN) == {}


def series_of(values):
    series = SeriesSums.zeros(len(values))
    series.extend(np.arange(len(values)).repeat(values.shape[1]), values.ravel())
    return series


@pytest.mark.parametrize("length", [2, 16, 17, 50])
def test_the_long_run_variance_is_that_of_blocks_that_start_at_the_squares(length):
    values = np.random.default_rng(length).normal(size=length)
    blocks = np.split(values - values.mean(), [j * j for j in range(1, 9) if j * j < length])
    expected_if_white = sum(len(block) * (1 - len(block) / length) for block in blocks)
    variance = sum(block.sum() ** 2 for block in blocks) / expected_if_white
    assert series_of(values[None]).long_run_variance == pytest.approx([variance])


@pytest.mark.parametrize(("rho", "noise"), [(0, 0), (0.7, 0), (0.9, 3)])
def test_effective_length_is_that_of_theory_even_if_noise_hides_the_memory(rho, noise):
    red, white = np.random.default_rng(0).normal(size=(2, 20, 40_000))
    series = series_of(lfilter([1], [1, -rho], red) + noise * white)
    memory = (1 / (1 - rho) ** 2 + noise**2) / (1 / (1 - rho**2) + noise**2)
    assert np.median(series.effective_length) == pytest.approx(40_000 / memory, rel=0.1)
