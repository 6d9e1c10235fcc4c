"""Pydantic's validation errors, retold in terms of the JSON that the client sent."""

from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel

from da_engine.core.errors import InputError
from service.core.errors import Fault

_MOST_READ = 200
_SHOULD_BE = "Input should be "


class InvalidRequest(Exception):
    def __init__(self, faults: list[Fault]) -> None:
        self.faults = faults


def explain(errors: Sequence[Mapping[str, Any]], body: Any, annotation: Any) -> list[Fault]:
    """The faults in `body`, which failed to validate as `annotation`."""
    found: list[Fault] = []
    wrong_types: dict[str, list[str]] = {}
    # A misspelt field is also a missing one, and the misspelling is the more useful to hear first.
    for error in sorted(errors[:_MOST_READ], key=lambda error: error["type"] != "extra_forbidden"):
        path, models = _locate(error, body, annotation)
        if error["type"].endswith("_type") or error["type"] == "literal_error":
            wrong_types.setdefault(".".join(path), []).append(_expected(error))
        else:
            found.append(_retell(error, path, models))

    # Each branch of a union complains. Those that got further than the type have more to say.
    fields = {fault.field for fault in found} | wrong_types.keys()
    for field, expected in wrong_types.items():
        deeper = any(other.startswith(f"{field}.") for other in fields)
        if not deeper and all(fault.field != field for fault in found):
            reason = "should be " + " or ".join(dict.fromkeys(expected))
            found.append(Fault(field=field, reason=reason))
    return list({(fault.field, fault.reason): fault for fault in found}.values())


def _locate(
    error: Mapping[str, Any], node: Any, annotation: Any
) -> tuple[list[str], list[type[BaseModel]]]:
    """The error's path without union tags, and the models that could hold its last step."""
    path: list[str] = []
    models = list(_models_in(annotation))
    tag_passed = False
    for position, step in enumerate(error["loc"], start=1):
        names_field = position == len(error["loc"]) and error["type"] in (
            "missing",
            "extra_forbidden",
        )
        if names_field:
            path.append(str(step)[:80])
        elif isinstance(node, dict) and node.get("kind") == step and not tag_passed:
            tag_passed = True  # a tag may be spelt like one of its variant's fields
            models = [model for model in models if step in _kinds(model)]
        elif _holds(node, step):
            path.append(str(step)[:80])
            node, tag_passed = node[step], False
            fields = [model.model_fields[step] for model in models if step in model.model_fields]
            if fields:
                models = [model for field in fields for model in _models_in(field.annotation)]
    return path, models


def _holds(node: Any, step: str | int) -> bool:
    if isinstance(node, list):
        return isinstance(step, int) and step < len(node)
    return isinstance(node, dict) and step in node


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    else:
        for argument in get_args(getattr(annotation, "__value__", annotation)):
            yield from _models_in(argument)


def _kinds(model: type[BaseModel]) -> tuple[Any, ...]:
    kind = model.model_fields.get("kind")
    return get_args(kind.annotation) if kind else ()


def _expected(error: Mapping[str, Any]) -> str:
    if error["type"] in ("model_type", "model_attributes_type", "dict_type"):
        return "an object"
    if error["type"] in ("list_type", "tuple_type"):
        return "a list"
    return str(error["msg"]).removeprefix(_SHOULD_BE)


def _retell(error: Mapping[str, Any], path: list[str], models: list[type[BaseModel]]) -> Fault:
    context = error.get("ctx", {})
    match error["type"]:
        case "value_error" if isinstance(cause := context.get("error"), InputError):
            path, reason = [*path, cause.field] if cause.field else path, cause.reason
        case "missing":
            reason = "is required"
        case "extra_forbidden":
            known = list(dict.fromkeys(name for model in models for name in model.model_fields))
            reason = "unknown field; " + _suggest(path[-1], known)
        case "union_tag_invalid" | "union_tag_not_found":
            kinds = [str(kind) for model in models for kind in _kinds(model)]
            tag = str(context.get("tag", ""))[:80]
            path = [*path, "kind"]
            reason = (f"unknown kind {tag!r}; " if tag else "is required; ") + _suggest(tag, kinds)
        case _:
            reason = error["msg"].removeprefix("Value error, ").replace(_SHOULD_BE, "should be ")
    return Fault(field=".".join(path), reason=reason)


def _suggest(name: str, known: list[str]) -> str:
    if nearest := get_close_matches(name.lower(), known, n=1, cutoff=0.7):
        return f"did you mean {nearest[0]!r}?"
    return f"use one of {', '.join(known)}" if known else "see /docs"
