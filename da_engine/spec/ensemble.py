"""Localisation and inflation: the options that make a small ensemble work."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from da_engine.core.errors import InputError
from da_engine.spec.base import NonNegative, Positive, Spec


class Localization(Spec):
    """Damps the influence of an observation with its distance."""

    taper: Literal["gaspari_cohn", "gaussian"] = "gaspari_cohn"
    """Gaspari and Cohn's fifth-order function, or exp(-(3 distance / radius)^2)."""
    radius: Positive
    """Where the taper reaches zero, in the grid's coordinates; kilometres on a sphere."""
    vertical_radius: Positive | None = None
    """The same in the vertical, in the units of the levels."""


class Inflation(Spec):
    """Acts on the whole augmented analysis ensemble, in the order of these fields."""

    rtpp: Annotated[float, Field(ge=0, le=1)] = 0.0
    """Relaxation to prior perturbations: the share of the forecast's anomalies that is kept."""
    rtps: Annotated[float, Field(ge=0, le=2)] = 0.0
    """Relaxation to prior spread: the share of each variable's lost spread that is given back."""
    factor: Positive = 1.0
    """Multiplies the anomalies, and so the standard deviations."""
    adaptive: bool = False
    """Estimates the factor from the innovations, starting at `factor` and staying within 1 to 4.
    It is reported in `estimates`, as `method.inflation.factor`."""
    additive_relative: NonNegative = 0.0
    """Adds centred noise whose variance is this times the ensemble's mean variance."""

    @property
    def is_factor_alone(self) -> bool:
        return self == Inflation(factor=self.factor)


def _factor_alone(inflation: Inflation) -> Inflation:
    if not inflation.is_factor_alone:
        raise InputError("", "this method has no ensemble, so only factor has an effect")
    return inflation


FactorInflation = Annotated[Inflation, AfterValidator(_factor_alone)]
