"""The failures that a user can cause, each worded so that it can be shown to them."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice
from typing import Any


class _Picklable(Exception):
    """An error that survives a process pool, which would call `__init__` with its message."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).__new__, (type(self), *self.args), vars(self)


class InputError(_Picklable, ValueError):
    """Input that cannot be used. `field` is the dotted path of the culprit, if it has one."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(f"{field}: {reason}" if field else reason)
        self.field = field
        self.reason = reason

    def under(self, parent: str) -> "InputError":
        """The same error, as seen from the object that holds this one at `parent`."""
        return InputError(f"{parent}.{self.field}" if self.field else parent, self.reason)


class BlowUp(_Picklable, ArithmeticError):
    """The model or the analysis left the finite numbers."""

    def __init__(self, step: int) -> None:
        super().__init__(
            f"The state stopped being finite at step {step}. Try a smaller model.dt, a prior "
            "nearer to the model's climate or less inflation, and look for a wild observation."
        )
        self.step = step


def unknown_name(what: str, name: str, known: Collection[str]) -> str:
    """Say that `name` is not a known `what`, and offer the nearest name or else the first few."""
    complaint = f"there is no {what} called {name[:80]!r}"
    if not known:
        return f"{complaint}, nor any other"
    by_folded = {candidate.casefold(): candidate for candidate in islice(known, 2000)}
    if nearest := get_close_matches(name[:80].casefold(), by_folded, n=1):
        return f"{complaint}; did you mean {by_folded[nearest[0]]!r}?"
    listed = ", ".join(map(repr, islice(known, 8)))
    return f"{complaint}; use one of {listed}{', ...' if len(known) > 8 else ''}"


@contextmanager
def blaming(parent: str) -> Iterator[None]:
    """Place any InputError raised inside under the field `parent`."""
    try:
        yield
    except InputError as error:
        raise error.under(parent) from None
