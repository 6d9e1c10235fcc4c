import numpy as np
import pytest

from da_engine.geometry.layout import Layout
from da_engine.geometry.points import arrange
from da_engine.geometry.reach import within_reach
from da_engine.geometry.space import Sphere
from da_engine.plan import Plan
from da_engine.plan.admission import admit
from da_engine.plan.screening import Verdict, screen
from da_engine.spec.observations import Observation
from da_engine.spec.system import SystemSpec


@pytest.mark.parametrize("own_levels", [False, True])
@pytest.mark.parametrize("height", [None, 0.2])
def test_the_reach_is_that_of_measuring_to_every_variable(own_levels, height):
    rng, space = np.random.default_rng(0), Sphere()
    points = rng.uniform(0, 10, (30, 2)).repeat(4, axis=0)
    levels = np.tile(np.arange(4.0), 30) + own_levels * rng.uniform(0, 0.5, 120)
    kept = rng.random(120) < 0.7
    layout = Layout(space, arrange(points[kept], levels[kept]))
    places = rng.uniform(0, [10, 10, 4], (300, 3))
    chords = space.embed(places[:, :2])[:, None] - space.embed(points[kept])
    near = space.arc(np.linalg.norm(chords, axis=2)) < 170
    expected = (near & (abs(places[:, 2:] - levels[kept]) < (height or np.inf))).any(axis=1)
    likely = rng.integers(-1, layout.size, 300)
    assert 0 < expected.sum() < 300
    assert within_reach(layout, places, 170, height, likely).tolist() == expected.tolist()


def test_rows_of_every_kind_that_no_grid_point_sees_are_rejected():
    spec = SystemSpec(
        model={"kind": "external"},
        sensors=[{"kind": "point", "name": "p", "location": 1.5, "variance": 1}],
        method={"kind": "letkf", "members": 2, "localization": {"radius": 0.4}},
    )
    plan = Plan(spec, Layout.ring(4))
    far = [{"sensor": "p"}, {"location": 2.5}, {"location": 0.5, "predicted": [0, 1]}]
    near = [{"index": 1}, {"location": 3.7}, {"location": 0.3, "predicted": [0, 1]}]
    rows = admit(plan, [Observation(value=1, variance=1, **row) for row in far + near], 1)
    assert screen(plan, rows, 0).tolist() == [Verdict.OUT_OF_REACH] * 3 + [Verdict.USED] * 3
