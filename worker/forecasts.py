"""A forecast from a stream's latest analysis."""

from collections.abc import Iterable
from typing import Any

from da_engine.core.arrays import listed
from da_engine.plan.horizon import Horizon
from da_engine.results.estimates import report_sd
from da_engine.results.findings.predictors import missing_predictors
from da_engine.spec.forecast import ForecastSpec
from da_engine.workflows.cycling import resume
from da_engine.workflows.forecast import forecast
from service.schemas.results import ForecastResult, SensorForecast
from worker.attempt import Attempt, Outcome
from worker.output import Output


def run_forecast(attempt: Attempt) -> Outcome:
    snapshot, spec = attempt.snapshot(), ForecastSpec.model_validate(attempt.request)
    plan, output = snapshot.plan, Output(attempt)
    method = resume(plan, snapshot.checkpoint)
    horizon = Horizon(plan, spec, method.belief.step)
    outlook = forecast(
        method,
        horizon,
        spec.quantiles,
        lambda step: attempt.progress((step - horizon.start) / horizon.count),
    )
    outlook.report[:, 1] = report_sd(plan, outlook.report[:, 1] ** 2)
    levels = [repr(level) for level in spec.quantiles]

    def named(summary: Iterable[Any]) -> dict[str, Any]:
        mean, sd, *quantiles = summary
        return {"mean": mean, "sd": sd, "quantiles": dict(zip(levels, quantiles, strict=True))}

    sensors = {}
    inline = output.arrays("sensors.", named(outlook.sensors.swapaxes(0, 1)), slice(None))
    if inline["mean"] is not None:
        for name, summary in zip(plan.sensors.names, outlook.sensors.T, strict=True):
            sensors[name] = SensorForecast(**named(listed(summary)))
    missing = horizon.predictors.missing_counts()
    result = ForecastResult(
        sensors=sensors,
        findings=missing_predictors(plan.predictors, missing, "sensors' forecasts"),
        **output.axes(plan, horizon.times),
        **output.moments(plan, **named(outlook.report.swapaxes(0, 1))),
    )
    return Outcome(result, output.files)
