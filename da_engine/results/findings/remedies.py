"""The change of spec that a finding calls for, in terms of the settings that this system has."""

import json
from dataclasses import dataclass

from da_engine.plan import Plan
from da_engine.spec.ensemble import Inflation
from da_engine.spec.methods import EnsembleMethodSpec, VariationalSpec

FOR_OUTLIERS = (
    "A few cycles account for most of that. If they are bad readings, set "
    "quality_control.max_sigma (4 is usual); if they are real, the model's error comes in bursts."
)
FOR_MEMORY = (
    "If the correlation stays, the model's error lasts from step to step: give it "
    "model_error.memory and estimate the timescale, or estimate a bias that has a noise_variance."
)


@dataclass(frozen=True)
class Symptoms:
    """What the innovations show, of one sensor or all. What is not significant is ideal."""

    ratio: float
    """The innovations' variance over the predicted one."""
    correlation: float
    background_share: float
    """The forecast's part of the predicted variance."""
    implied_ratio: float | None
    """The observation error variance that Desroziers implies, over the assumed one."""
    assumed: float | None
    """That variance; None for several sensors."""


def rounded(value: float, digits: int = 3) -> str:
    """A number to so many digits: 15100, where the usual format would give 1.51e+04."""
    return f"{float(f'{value:.{digits}g}'):g}"


def for_variances(plan: Plan, seen: Symptoms) -> str:
    """The remedy for wrong variances, from their sum (the ratio) and shares (the correlation).

    Innovations that persist mean too little weight on the observations; alternating ones, too much.
    """
    more, less = _more_spread(plan), _less_spread(plan)
    if seen.correlation > 0:
        if seen.ratio < 1:
            return _sentence(_sensor_error(seen, raised=False))
        if seen.ratio > 1:
            return f"The forecast is trusted too much: {more}."
        return f"Give the observations more weight: {more}, and lower {_variance(seen)}."
    if seen.correlation < 0:
        if seen.ratio > 1:
            return _sentence(_sensor_error(seen, raised=True))
        if seen.ratio < 1:
            return f"The forecast is trusted too little: {less}."
        return f"Give the observations less weight: {less}, and raise {_variance(seen)}."
    sensor = _sensor_error(seen, raised=seen.ratio > 1)
    if seen.ratio > 1:
        return f"Either error may be understated: {sensor}; or {more}; or both."
    # A part that is smaller than the excess cannot be the whole cause of it.
    if seen.background_share < min(1 - seen.ratio, 0.5):
        return _sentence(sensor)
    if seen.background_share > max(seen.ratio, 0.5):
        return f"Most of the predicted variance is the forecast's: {less}."
    return f"Either error may be overstated: {sensor}; or {less}; or both."


def for_first_cycle(plan: Plan) -> str:
    if plan.spec.prior is None:
        return "The first cycle stands out: its forecast had too little spread."
    return "The run began far from the observations: correct prior.mean, or raise prior.variance."


def for_bias(plan: Plan, source: int, variance: float) -> str:
    if source < 0:
        return for_shared_bias(plan)
    name = plan.sensors.names[source]
    for bias in plan.spec.bias:
        if bias.enters == "sensor" and name in (bias.sensors or [name]):
            return (
                f"The bias {bias.name!r} does not take it up: raise its variance or its "
                "noise_variance."
            )
    term = {"name": f"{name}_bias", "enters": "sensor", "sensors": [name]}
    text = json.dumps(term | {"variance": float(f"{variance:.1g}")}, ensure_ascii=False)
    return f"If the model is at fault, {_model_bias(plan)}; if the sensor is, add {text} to bias."


def for_shared_bias(plan: Plan) -> str:
    remedy = "give them an offset"
    if len(plan.sensors):
        remedy += ', or a bias that enters "sensor"'
    return f"If the model is at fault, {_model_bias(plan)}; if the observations are, {remedy}."


def for_divergence(plan: Plan, rejects: bool, alone: bool) -> str:
    method = plan.spec.method
    remedy = _more_spread(plan)
    if isinstance(method, EnsembleMethodSpec):
        localized = getattr(method, "localization", None) or plan.layout.space is None
        remedy += "; more members also help" if localized else "; or use letkf, or more members"
    if rejects:
        remedy += (
            '; and set quality_control.action to "downweight", so that it can find its way back'
        )
    return f"Unless the readings have gone wrong, {remedy}." if alone else _sentence(remedy)


def _model_bias(plan: Plan) -> str:
    for bias in plan.spec.bias:
        if bias.enters != "sensor":
            setting = "separate.gamma" if bias.separate else "variance or noise_variance"
            return f"raise the {setting} of the bias {bias.name!r}, or change where it enters"
    remedy = f'add a bias that enters "{"tendency" if plan.spec.model.is_continuous else "state"}"'
    # With nothing to keep its spread up, a filter stops listening, and any drift looks like a bias.
    is_rigid = plan.spec.method.kind == "kf" and not (plan.spec.model_error or plan.terms)
    return f"add model_error, or {remedy}" if is_rigid else remedy


def _more_spread(plan: Plan) -> str:
    method = plan.spec.method
    if background := _static_background(plan):
        return f"raise {background}"
    error = "raise model_error" if plan.spec.model_error else "add model_error"
    # Adaptive inflation finds its own factor, so a higher start would change nothing for long.
    if isinstance(method, EnsembleMethodSpec) and not method.inflation.adaptive:
        return f"{error}, or raise method.inflation.factor"
    if getattr(method, "constraint", "") == "strong":
        return f'{error}, with method.constraint "weak"'
    return error


def _less_spread(plan: Plan) -> str:
    if background := _static_background(plan):
        return f"lower {background}"
    settings = ["model_error"] if plan.spec.model_error else []
    if getattr(plan.spec.method, "inflation", None) not in (None, Inflation()):
        settings.append("method.inflation")
    noisy = [bias.name for bias in plan.spec.bias if bias.noise_variance]
    noisy += [name for name, estimate in plan.spec.estimate.items() if estimate.noise_variance]
    settings += [f"the noise_variance of {name!r}" for name in noisy[:1]]
    rest = "prior.variance" if plan.spec.prior else "the spread of the forecast ensemble"
    return "lower " + (" or ".join(settings) or rest)


def _static_background(plan: Plan) -> str | None:
    """The setting that sizes B, if the method does not work B out for itself."""
    method = plan.spec.method
    if not isinstance(method, VariationalSpec):
        return None
    if method.background is None:
        return "prior.variance, which serves as B unless method.background is given"
    sizes = {"fixed": "method.background.variance", "climatological": "method.background.factor"}
    return sizes.get(method.background.kind)


def _variance(seen: Symptoms) -> str:
    return "the observations' error variance" if seen.assumed is None else "its error variance"


def _sensor_error(seen: Symptoms, raised: bool) -> str:
    change = f"{'raise' if raised else 'lower'} {_variance(seen)}"
    if seen.implied_ratio is None or (seen.implied_ratio > 1) != raised:
        return change
    if seen.assumed is None:
        return f"{change} (the residuals imply {seen.implied_ratio:.2g} times the present one)"
    implied = seen.assumed * seen.implied_ratio
    return f"{change} from {rounded(seen.assumed, 5)} (the residuals imply {rounded(implied, 2)})"


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."
