"""The words for innovations that depend on the state, with the bias that would learn it."""

import json

import numpy as np

from da_engine.plan import Plan
from da_engine.results.findings import Finding
from da_engine.results.sums import Sums
from da_engine.spec.methods import ThreeDVar
from da_engine.spec.variational import CarriedBackground


def depends_on_state(
    plan: Plan, sums: Sums, row: int, subject: str, correlations: list[float], is_suspect: bool
) -> Finding:
    """Word the finding for one row of the sums.

    `correlations` are with the forecast and with its square, and are 0 unless significant.
    `is_suspect` says that the variances are too small as well.
    """
    slope, curvature = correlations
    if abs(slope) >= abs(curvature):
        pattern = f"The higher the forecast, the more it {_errs(slope)}"
    else:
        pattern = f"The further the forecast is from its mean, the more it {_errs(curvature)}"
    strongest = max(correlations, key=abs)
    evidence = (
        f"Innovations depend on the state for {subject}. {pattern}: the correlation is "
        f"{strongest:.2f} over {sums.slopes.count[row, 0]:,.0f} observations, where 0 is expected."
    )
    totals = sums.totals
    size = abs(strongest) * np.sqrt(totals.chi2[row] * totals.used[row]) / totals.weight[row]
    message = f"{evidence} {_remedy(plan, size / sums.steps_a_cycle)}"
    if is_suspect:
        message += " Wrong variances can show in this way too, so see to those as well."
    return Finding(code="depends_on_state", message=message)


def _errs(correlation: float) -> str:
    return "falls short" if correlation > 0 else "overshoots"


def _remedy(plan: Plan, a_step: float) -> str:
    """`a_step` is the size of the error that is explained, for each step of the model."""
    if learned := [term.name for term in plan.learned if term.block]:
        return (
            f"The bias {learned[0]!r} has not taken it up. If it has had time to learn, raise its "
            "variance, or give it a higher degree or other expressions."
        )
    model, method = plan.spec.model, plan.spec.method
    enters = "tendency" if model.is_continuous else "state"
    sd = a_step / (model.dt if model.is_continuous else 1)
    if isinstance(method, ThreeDVar) and not isinstance(method.background, CarriedBackground):
        enters, sd = "output", a_step
    is_one_field = plan.layout.space is not None and len(plan.layout.fields) == 1
    shape = {"kind": "polynomial", "degree": 2} | ({} if is_one_field else {"shared": False})
    term = {"name": "learned", "enters": enters, "shape": shape, "variance": float(f"{sd**2:.1g}")}
    return (
        f"No constant bias can remove that: add {json.dumps(term)} to bias. If you suspect "
        'certain terms, name them in the shape "expressions".'
    )
