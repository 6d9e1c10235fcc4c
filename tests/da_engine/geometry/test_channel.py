"""The channel as a place to observe, and whole twins in it."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine import InputError, run_experiment
from da_engine.plan import Plan
from da_engine.plan.experiment import check_experiment
from da_engine.spec.experiment import ExperimentSpec
from da_engine.spec.system import SystemSpec

SMOOTH = {"kind": "gaussian", "length": 30_000, "between_levels": 0.5}


def plan(**changes):
    body = {
        "model": {"kind": "qg", "nx": 10, "ny": 7, "dx": 10_000},
        "prior": {"mean": 0, "variance": 1, "correlation": SMOOTH},
        "method": {"kind": "etkf", "members": 5},
    }
    return Plan(SystemSpec.model_validate(body | changes))


def twin(nx, ny, steps, *methods):
    noise = {"variance": 100**2, "correlation": SMOOTH}
    body = {
        "model": {"kind": "qg", "nx": nx, "ny": ny, "dx": 10_000},
        "prior": {"variance": 2000**2, "correlation": SMOOTH},
        "model_error": noise,
        "sensors": [{"kind": "direct", "stride": [3, 3], "variance": 300**2}],
        "truth": {"steps": steps, "observe_every": 10, "spin_up": 200, "model_error": noise},
        "runs": [{"name": str(number), "method": one} for number, one in enumerate(methods)],
    }
    runs = run_experiment(body).runs
    assert not any(run.diverged for run in runs)
    return [run.scores for run in runs]


def test_a_point_sensor_reads_its_layer_across_the_seam():
    sensor = {"kind": "point", "name": "p", "location": [97_500, 20_000, 2], "variance": 1}
    expected = np.zeros((2, 7, 10))
    expected[1, 2, [9, 0]] = 0.25, 0.75
    assert_allclose(plan(sensors=[sensor]).sensors.weights.toarray()[0], expected.ravel())
    with pytest.raises(InputError, match="outside the grid"):
        plan(sensors=[sensor | {"location": [0, 61_000, 1]}])


def test_a_stride_for_each_coordinate_thins_both_layers():
    sensors = plan(sensors=[{"kind": "direct", "stride": [3, 2], "variance": 1}]).sensors
    expected = np.arange(140).reshape(2, 7, 10)[:, ::2, ::3]
    assert sensors.names == [f"x{index}" for index in expected.ravel()]


def test_4dvar_is_refused_with_the_name_of_an_ensemble_method():
    with pytest.raises(InputError, match=r"method\.kind: .*adjoint.*etkf"):
        plan(method={"kind": "4dvar", "window": 10})


@pytest.mark.slow
def test_a_local_filter_ends_well_below_the_prior_and_near_its_spread():
    local = {"taper": "gaspari_cohn", "radius": 150_000}
    free, letkf = twin(
        32,
        17,
        100,
        {"kind": "none", "members": 40},
        {"kind": "letkf", "members": 80, "localization": local},
    )
    assert letkf.analysis_rmse < 0.25 * free.analysis_rmse
    assert 0.7 < letkf.analysis_rmse / letkf.analysis_spread < 1.4


@pytest.mark.slow
def test_methods_without_an_ensemble_or_an_adjoint_work_too():
    background = {"kind": "fixed", "variance": 500**2, "correlation": SMOOTH}
    free, *others = twin(
        12, 10, 30, {"kind": "none"}, {"kind": "kf"}, {"kind": "3dvar", "background": background}
    )
    for scores in others:
        assert scores.analysis_rmse < 0.5 * free.analysis_rmse


def test_the_example_of_the_manual_is_a_valid_experiment():
    page = (Path(__file__).parents[3] / "docs" / "qg.md").read_text(encoding="utf-8")
    spec = ExperimentSpec.model_validate_json(page.split("```json")[1].split("```")[0])
    assert len(check_experiment(spec, has_observations=False)) == 1
