"""Changing one setting of a spec, by its dotted path."""

from collections.abc import Container, Mapping
from copy import deepcopy
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from da_engine.core.errors import InputError, unknown_name

Model = TypeVar("Model", bound=BaseModel)


def with_settings(kind: type[Model], body: Mapping[str, Any], values: Mapping[str, Any]) -> Model:
    """Validate `body` with each path set to its value. A bare name is a model parameter."""
    changed = deepcopy(dict(body))
    parameters = changed.get("model", {}).get("parameters", ())
    full: dict[str, str] = {}
    for path in values:
        resolved = in_full(path, kind, parameters)
        if resolved in full:
            raise InputError(path, f"is the same setting as {full[resolved]!r}; give one of them")
        full[resolved] = path
    # A whole object is replaced before anything inside it is changed.
    for resolved, path in sorted(full.items(), key=lambda pair: pair[0].count(".")):
        _put(changed, resolved.split("."), deepcopy(values[path]), path)
    try:
        return kind.model_validate(changed)
    except ValidationError as invalid:
        raise _blamed(invalid, full, values) from None


def in_full(path: str, kind: type[BaseModel], parameters: Container[str]) -> str:
    """The full path. A bare name is a model parameter, unless it is only a field of `kind`."""
    is_bare = path in parameters or ("." not in path and path not in kind.model_fields)
    return f"model.parameters.{path}" if is_bare else path


def _blamed(
    invalid: ValidationError, full: Mapping[str, str], values: Mapping[str, Any]
) -> InputError:
    """The first fault, laid on the path that has most in common with its place."""
    first = invalid.errors()[0]
    where = [part for part in map(str, first["loc"]) if part.isidentifier() or part.isdigit()]
    where = [part for part in where if part not in ("float", "int", "str")]
    cause = first.get("ctx", {}).get("error") or f"{'.'.join(where[-1:])}: {first['msg']}"
    if isinstance(cause, InputError):
        where += cause.field.split(".")
    if not full:
        return InputError("", str(cause))
    path = full[max(full, key=lambda resolved: len(set(resolved.split(".")) & set(where)))]
    if first["type"] == "extra_forbidden":
        return InputError(path, f"there is no setting called {first['loc'][-1]!r} there")
    if first["type"] == "list_type" and path.split(".")[-1] != where[-1]:
        return InputError(path, f"there is no {where[-1]} to change")
    return InputError(path, f"{values[path]!r:.80} does not work; {cause}")


def _put(holder: Any, parts: list[str], value: Any, path: str) -> None:
    if not isinstance(holder, list | dict):
        raise InputError(path, f"there is nothing called {parts[0]!r} inside {holder!r:.40}")
    key, rest = place_in(holder, parts, path)
    if not rest:
        holder[key] = value
        return
    if isinstance(holder, dict):
        _spell_out(holder, str(key), ".".join(rest), path)
    _put(holder[key], rest, value, path)


def place_in(holder: Any, parts: list[str], path: str) -> tuple[Any, list[str]]:
    """The key of a list or dictionary that the path's `parts` start with, and the rest of them."""
    if isinstance(holder, list):
        return _in_list(holder, parts, path)
    return _leading_name(holder, parts)


def _leading_name(names: Any, parts: list[str]) -> tuple[Any, list[str]]:
    """The name that the path starts with, and the rest. A name may have dots of its own."""
    for length in range(len(parts), 1, -1):
        if (joined := ".".join(parts[:length])) in names:
            return joined, parts[length:]
    return parts[0], parts[1:]


def _in_list(entries: list[Any], parts: list[str], path: str) -> tuple[Any, list[str]]:
    """The entry that the path starts with, by its place from 0 or its name, and the rest."""
    names = [
        entry.get("name") if isinstance(entry, dict) else getattr(entry, "name", None)
        for entry in entries
    ]
    key, rest = _leading_name(names, parts)
    if key.isdecimal() and int(key) < len(entries):
        return int(key), rest
    if key in names:
        return names.index(key), rest
    called = "".join(f", or the name {name!r}" for name in names[:4] if name)
    remedy = f"use a place from 0 to {len(entries) - 1}{called}" if entries else "it is empty"
    raise InputError(path, f"{key!r} is not in the list; {remedy}")


def _spell_out(holder: dict[str, Any], key: str, inner: str, path: str) -> None:
    """Spell out what was left to its default, so that something inside it can be set."""
    if holder.get(key) is None:
        holder[key] = {}
        if (holder.get("kind"), key) == ("linear", "matrix"):
            places = range(len(holder.get("variables") or ()))
            holder[key] = [[float(row == column) for column in places] for row in places]
    # Equations may have any parameters, so a misspelt one would pass for a new one.
    if (holder.get("kind"), key) == ("equations", "parameters") and inner not in holder[key]:
        raise InputError(path, unknown_name("model parameter", inner, holder[key]))
