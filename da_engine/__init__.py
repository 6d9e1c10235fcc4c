"""Undrift's numerics. The names in `__all__` are public; everything else may change."""

from typing import TYPE_CHECKING

from da_engine.core.errors import BlowUp, InputError
from da_engine.results.checkpoint import Checkpoint

__all__ = ["BlowUp", "Checkpoint", "InputError", "assimilate", "run_experiment"]

if TYPE_CHECKING:
    from da_engine.workflows.assimilate import assimilate, run_experiment
else:

    def __getattr__(name):
        # On demand, so that the API can import the specs without loading numba.
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from da_engine.workflows import assimilate

        return getattr(assimilate, name)

    def __dir__():
        return __all__
