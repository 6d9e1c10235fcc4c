"""A request to smooth a stored record."""

from typing import Annotated, Literal

from pydantic import Field

from da_engine.spec.base import Spec
from da_engine.spec.methods import Enks, FourDVar, Ienks, KalmanSmoother


class ReanalysisSpec(Spec):
    """The stream's system and observations, under another method."""

    method: Annotated[KalmanSmoother | Enks | Ienks | FourDVar, Field(discriminator="kind")]
    """A smoother, or 4dvar. A smoother without a `window` takes the whole record at once."""
    at: Literal["steps", "observations"] = "steps"
    """Report every step from `clock.start` to the last observation, or only the observed ones."""
