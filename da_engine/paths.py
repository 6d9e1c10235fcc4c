"""Changing one setting of a spec, by its dotted path."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from da_engine.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def with_settings(kind: type[Model], body: Mapping[str, Any], values: Mapping[str, Any]) -> Model:
    """Validate `body` with each path set to its value. A bare name is a model parameter."""
    changed = deepcopy(dict(body))
    for path, value in values.items():
        is_bare = "." not in path and path not in kind.model_fields
        _put(changed, (f"model.parameters.{path}" if is_bare else path).split("."), value, path)
    try:
        return kind.model_validate(changed)
    except ValidationError as invalid:
        first = invalid.errors()[0]
        where = [part for part in map(str, first["loc"]) if part.isidentifier() or part.isdigit()]
        cause = first.get("ctx", {}).get("error") or f"{where[-1]}: {first['msg']}"
        blamed = max(values, key=lambda path: len(set(path.split(".")) & set(where)), default="")
        shown = f"{values[blamed]!r:.80} does not work; " if blamed else ""
        raise InputError(blamed, f"{shown}{cause}") from None


def _put(holder: Any, parts: list[str], value: Any, path: str) -> None:
    key: Any = parts[0]
    if isinstance(holder, list):
        names = [entry.get("name") if isinstance(entry, dict) else None for entry in holder]
        key = int(key) if key.isdecimal() else names.index(key) if key in names else len(holder)
        if key >= len(holder):
            raise InputError(
                path, f"{parts[0]!r} is not in a list of {len(holder)}, counted from 0"
            )
    elif not isinstance(holder, dict):
        raise InputError(path, f"there is nothing called {key!r} inside {holder!r:.40}")
    else:
        # The keys of `estimate` are dotted paths themselves.
        for length in range(len(parts), 1, -1):
            if (joined := ".".join(parts[:length])) in holder:
                key, parts = joined, parts[length - 1 :]
                break
        if len(parts) > 1 and holder.get(key) is None:
            holder[key] = {}
    if len(parts) == 1:
        holder[key] = value
    else:
        _put(holder[key], parts[1:], value, path)
