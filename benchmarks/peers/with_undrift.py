"""Our side of each case: the engine's part of the job that a user would submit."""

import json

import numpy as np

from benchmarks.peers.side import large_ensemble
from benchmarks.peers.with_others import SAMPLED
from da_engine.geometry.layout import Field, Layout
from da_engine.geometry.space import Cartesian
from da_engine.plan import Plan
from da_engine.plan.admission import completed
from da_engine.plan.experiment import points_of
from da_engine.plan.observations import Observations
from da_engine.results.findings.consistency import consistency_findings
from da_engine.results.sums import Sums
from da_engine.spec.experiment import ExperimentSpec
from da_engine.spec.system import SystemSpec
from da_engine.workflows.analyse import analyse_forecast
from da_engine.workflows.cycling import cycle, resume
from da_engine.workflows.experiment.trials import run_on_twin, true_run


def twin(experiment, **_):
    """A trial with its scores, findings and the sketches for its report, once the truth is made."""
    spec = ExperimentSpec.model_validate(json.loads(experiment))
    (point,) = points_of(spec)
    made = true_run(spec, point, 0, lambda share: None)

    def work():
        with np.errstate(all="ignore"):
            outcome = run_on_twin(point, 0, *made, lambda share: None, sketch=[])
        return {"rmse": outcome.scores.analysis_rmse}

    return work


def local(members, points, observed, values, sd, radius, **_):
    method = {"kind": "letkf", "localization": {"radius": radius}}
    layout = Layout(Cartesian(), (Field("x", points, np.arange(len(points))[None]),))
    analyse = _analysis(method, layout, members, observed, values, sd)
    return lambda: {"members": analyse().members[:, SAMPLED]}


def update(members, size, observed, values, **_):
    layout = Layout.ring(size)
    analyse = _analysis({"kind": "enkf"}, layout, members, observed, values, 1.0)
    return lambda: {"mean": analyse().record.track("analysis").mean[0, SAMPLED]}


def _analysis(method, layout, members, observed, values, sd):
    """As `POST /v1/analyses` between its files: checks, search, update, mean, sd and residuals."""
    spec = {"model": {"kind": "external"}, "method": method | {"members": members}}
    spec, forecast = SystemSpec.model_validate(spec), large_ensemble(members, layout.size)
    columns = {"index": observed, "value": values, "variance": np.array([sd**2])}
    dimensions = layout.fields[0].points.shape[1]
    rows = Observations.of(len(values), dimensions, time=np.zeros(1), **columns)
    return lambda: analyse_forecast(Plan(spec, layout), None, forecast, rows)


def kalman(matrix, values, **_):
    """As a batch of a stream, with the likelihood, the diagnostics and the findings."""
    (steps, p), names = values.shape, [f"x{i}" for i in range(len(matrix))]
    spec = SystemSpec.model_validate(
        {
            "model": {"kind": "linear", "variables": names, "matrix": matrix.tolist()},
            "prior": {"mean": 0, "variance": 1},
            "model_error": {"variance": 0.1},
            "sensors": [{"kind": "direct", "stride": 2, "variance": 1}],
            "method": {"kind": "kf"},
        }
    )
    times, sensors = np.arange(1.0, steps + 1).repeat(p), np.tile(np.arange(p), steps)
    given = Observations.of(steps * p, 0, time=times, sensor=sensors, value=values.ravel())

    def work():
        plan = Plan(spec)
        rows = completed(plan, given)
        record = cycle(resume(plan), rows)
        consistency_findings(plan, Sums.empty().plus(rows, record.fits))
        track = record.track("analysis")
        return {"means": track.mean, "variances": track.variance}

    return work
