"""Published experiments, ready to run. Each module here lists its own in `PRESETS`."""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

Body = dict[str, Any]
"""A request, or a part of one, as JSON."""


@dataclass(frozen=True)
class Preset:
    name: str
    summary: str
    body: Body
    """For `POST /v1/experiments`."""


@cache
def presets() -> dict[str, Preset]:
    modules = (import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))
    return {preset.name: preset for module in modules for preset in module.PRESETS}
