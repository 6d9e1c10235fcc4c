"""Undrift's numerics. The names in `__all__` are public; everything else may change."""

from typing import TYPE_CHECKING

from da_engine.checkpoint import Checkpoint
from da_engine.errors import BlowUp, InputError

__all__ = ["BlowUp", "Checkpoint", "InputError", "assimilate", "run_experiment"]

if TYPE_CHECKING:
    from da_engine.library import assimilate, run_experiment
else:

    def __getattr__(name):
        # On demand, so that the API can import the specs without loading numba.
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from da_engine import library

        return getattr(library, name)

    def __dir__():
        return __all__
