"""Undrift's numerics. The names in `__all__` are public; everything else may change."""

from importlib import import_module
from typing import Any

__all__ = ["BlowUp", "InputError", "assimilate", "run_experiment"]

_HOMES = {
    "BlowUp": "errors",
    "InputError": "errors",
    "assimilate": "library",
    "run_experiment": "library",
}


def __getattr__(name: str) -> Any:
    # On demand, so that the API can import the specs without loading numba.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
