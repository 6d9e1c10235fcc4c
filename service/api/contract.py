"""What the OpenAPI document must say, and FastAPI cannot see."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from fastapi import FastAPI

from service.api import problems
from service.api.examples import EXAMPLES
from service.api.gate import PUBLIC
from service.schemas.requests import BatchRequest

_REF = "#/components/schemas/"
_BEARER = {
    "type": "http",
    "scheme": "bearer",
    "description": "A key from `undrift keys create`. Not needed while the service has none.",
}
_RETRY_AFTER = {"description": "With 429 and 503: seconds to wait.", "schema": {"type": "integer"}}


def complete(app: FastAPI) -> None:
    generate = app.openapi

    @cache
    def openapi() -> dict[str, Any]:
        schema = generate()
        _add_batch_request(schema["components"])
        _type_the_values_of_maps(schema["components"]["schemas"])
        schema["components"]["securitySchemes"] = {"key": _BEARER}
        for path, operations in schema["paths"].items():
            for operation in operations.values():
                _complete(operation, is_public=bool(PUBLIC.fullmatch(path)))
        _require_every_field_of_answers(schema)
        _name_by_title(schema)
        return schema

    app.openapi = openapi  # type: ignore[method-assign]


def _objects_in(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict):
        yield node
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _objects_in(child)


def _add_batch_request(components: dict[str, Any]) -> None:
    """Its route reads the body itself, because it also takes the bytes of a file."""
    body = BatchRequest.model_json_schema(ref_template=_REF + "{model}")
    parts = body.pop("$defs") | {"BatchRequest": body}
    components["schemas"] = parts | components["schemas"]


def _type_the_values_of_maps(schemas: dict[str, Any]) -> None:
    """SDK generators overlook `patternProperties`, by which pydantic describes a map of names."""
    for node in _objects_in(schemas):
        if "patternProperties" in node:
            ((pattern, values),) = node.pop("patternProperties").items()
            node["additionalProperties"] = values
            node["propertyNames"] = node.get("propertyNames", {}) | {"pattern": pattern}


def _require_every_field_of_answers(schema: dict[str, Any]) -> None:
    """An answer has even the fields that have defaults, so an SDK need not make them optional."""
    only_answered = dict(schema["components"]["schemas"])
    unread = [node["requestBody"] for node in _objects_in(schema["paths"]) if "requestBody" in node]
    while unread:
        for node in _objects_in(unread.pop()):
            unread.append(only_answered.pop(node.get("$ref", "").removeprefix(_REF), None))
    for answer in only_answered.values():
        if "properties" in answer:
            answer["required"] = list(answer["properties"])


def _name_by_title(schema: dict[str, Any]) -> None:
    """Some generators name a type by its title and some by its key, so the two must agree."""
    schemas = schema["components"]["schemas"]
    titles = {name: each.get("title", name) for name, each in schemas.items()}
    schema["components"]["schemas"] = dict(sorted((titles[n], s) for n, s in schemas.items()))
    for node in _objects_in(schema):
        if "$ref" in node:
            node["$ref"] = _REF + titles[node["$ref"].removeprefix(_REF)]


def _complete(operation: dict[str, Any], is_public: bool) -> None:
    operation["security"] = [] if is_public else [{"key": []}]
    operation["responses"]["default"] |= {
        "content": {problems.MEDIA_TYPE: {"schema": {"$ref": f"{_REF}Problem"}}},
        "headers": {"Retry-After": _RETRY_AFTER},
    }
    if example := EXAMPLES.get(operation["operationId"]):
        operation["requestBody"]["content"]["application/json"]["example"] = example
