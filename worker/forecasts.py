"""A forecast from a stream's latest analysis."""

from da_engine.core.arrays import Floats, listed
from da_engine.plan.horizon import Horizon
from da_engine.results.estimates import report_sd
from da_engine.spec.forecast import ForecastSpec
from da_engine.workflows.cycling import resume
from da_engine.workflows.forecast import forecast
from service.schemas.results import (
    MAX_INLINE_VALUES,
    ForecastResult,
    ForecastSeries,
    SensorForecast,
)
from worker.attempt import Attempt, Outcome
from worker.output import Output


def run_forecast(attempt: Attempt) -> Outcome:
    stream, spec = attempt.stream(), ForecastSpec.model_validate(attempt.request)
    plan, output = stream.plan, Output(attempt)
    method = resume(plan, stream.archive.checkpoint())
    horizon = Horizon(plan, spec, method.belief.step)
    outlook = forecast(
        method,
        horizon,
        spec.quantiles,
        lambda step: attempt.progress((step - horizon.start) / horizon.count),
    )
    outlook.report[:, 1] = report_sd(plan, outlook.report[:, 1] ** 2)
    levels = [repr(level) for level in spec.quantiles]

    def series(prefix: str, summary: Floats) -> ForecastSeries:
        mean, sd, *quantiles = summary.swapaxes(0, 1)
        return ForecastSeries(
            mean=output.array(f"{prefix}mean", mean),
            sd=output.array(f"{prefix}sd", sd),
            quantiles={
                level: output.array(f"{prefix}quantiles.{level}", values)
                for level, values in zip(levels, quantiles, strict=True)
            },
        )

    sensors = {}
    if series("sensors.", outlook.sensors).mean is not None:
        for name, summary in zip(plan.sensors.names, outlook.sensors.T, strict=True):
            mean, sd, *quantiles = listed(summary)
            by_level = dict(zip(levels, quantiles, strict=True))
            sensors[name] = SensorForecast(mean=mean, sd=sd, quantiles=by_level)
    result = ForecastResult(
        times=output.times(plan.spec.clock, horizon.times),
        variables=list(plan.variables) if plan.n <= MAX_INLINE_VALUES else None,
        sensors=sensors,
        estimates={
            name: series(f"estimates.{name}.", outlook.report[..., columns])
            for name, columns in plan.estimate_slices.items()
        },
        **dict(series("", outlook.report[..., : plan.n])),
    )
    return Outcome(result, output.files)
