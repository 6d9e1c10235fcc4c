import numpy as np
import pytest

from da_engine.geometry.layout import Field, Layout
from da_engine.geometry.space import Cartesian
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.results.outcomes import Fits, Track
from da_engine.results.sketches.analysis import sketch_analysis
from da_engine.spec.system import SystemSpec
from da_engine.workflows.analyse import moments_of

SPEC = SystemSpec.model_validate(
    {"model": {"kind": "external"}, "method": {"kind": "etkf", "members": 2}}
)


@pytest.mark.parametrize("mesh", [(403, 301), None])
def test_a_large_field_is_thinned_and_keeps_its_largest_increments_in_place(mesh):
    points = np.indices((403, 301), dtype=float).reshape(2, -1).T
    variables = np.arange(2 * len(points)).reshape(2, -1)
    plan = Plan(SPEC, Layout(Cartesian(), (Field("t", points, variables, np.arange(2.0), mesh),)))
    mean, spike = np.zeros(plan.n), variables[1, 301 * 200 + 101]
    mean[spike] = -7
    rows = Observations.of(1, 2, index=np.array([spike]))
    fits = Fits(np.zeros(1, np.int8), *np.ones((4, 1)))
    track = Track(np.array([1]), mean[None], np.ones((1, plan.n)))
    sheet, observed, _ = sketch_analysis(plan, (0 * mean, 0 * mean + 4), track, rows, fits)
    cells = sheet.columns
    assert cells["level"].tolist() == [1, 2]
    assert cells["mean"].size <= 21_000
    assert cells["mean"].min() == -7
    where = np.unravel_index(cells["mean"].argmin(), cells["mean"].shape)
    assert (cells["x"][where[-1]], cells["y"][where[0]]) == pytest.approx((200, 101), abs=2)
    assert [observed.columns[name].tolist() for name in "xy"] == [[200], [101]]


def test_a_member_that_failed_is_left_out_of_the_forecast_moments():
    mean, variance = moments_of(np.array([[1.0, 2], [3, 6], [9, np.nan]]))
    assert (mean.tolist(), variance.tolist()) == ([2, 4], [2, 8])
