"""The shapes of bias that are functions of the state."""

from typing import Annotated, Literal

from pydantic import Field

from da_engine.core.errors import InputError
from da_engine.spec.base import Name, Spec

_Centre = Annotated[float, Field(ge=-1e30, le=1e30)]
_Scale = Annotated[float, Field(ge=1e-30, le=1e30)]


class Polynomial(Spec):
    """On each variable, a polynomial in u = (that variable - centre) / scale.

    The coefficients go by rising degree. The bias's `variance` is that of one of them.
    """

    kind: Literal["polynomial"]
    degree: Annotated[int, Field(ge=1, le=6)]
    """The highest power."""
    neighbours: Annotated[int, Field(ge=0, le=10)] = 0
    """So many variables on each side take part too, with all their products up to `degree`."""
    shared: bool = True
    """Whether one set of coefficients serves all variables. Otherwise each has its own."""
    centre: _Centre | list[_Centre] | None = None
    """One number; or, unless shared, one for each variable. If omitted, the analyses' mean."""
    scale: _Scale | list[_Scale] | None = None
    """As `centre`. If omitted, the analyses' standard deviation."""


class Expressions(Spec):
    """On each variable named, a sum of coefficient * (expression - centre) / scale.

    The coefficients go in the order written. The bias's `variance` is that of one of them.
    """

    kind: Literal["expressions"]
    expressions: Annotated[
        dict[Name, Annotated[list[str], Field(min_length=1)]], Field(min_length=1)
    ]
    """By the variable that they correct: formulas of the variables, the inputs and `t`."""
    centre: _Centre | list[_Centre] | None = None
    """One number, or one for each expression. If omitted, 0: no constant is added unasked."""
    scale: _Scale | list[_Scale] | None = None
    """As `centre`. If omitted, each expression's root mean square over the analyses."""


Learned = Polynomial | Expressions


def check_use(shape: Learned, enters: str, period: float | None) -> None:
    """Refuse the options of a bias that cannot go with such a shape."""
    if enters == "sensor":
        raise InputError(
            "enters",
            f"must be tendency, state or output for the shape {shape.kind}; for one sensor's "
            "curve, estimate the parameters of an expression sensor",
        )
    if period:
        raise InputError("period", "needs a fixed shape; write expressions of t instead")
