"""What the OpenAPI document must say, and FastAPI cannot see."""

from typing import Any

from fastapi import FastAPI

from service.api import problems
from service.api.examples import EXAMPLES
from service.api.gate import PUBLIC
from service.requests import BatchRequest

_BEARER = {
    "type": "http",
    "scheme": "bearer",
    "description": "A key from `undrift keys create`. Not needed while the service has none.",
}
_RETRY_AFTER = {"description": "With 429 and 503: seconds to wait.", "schema": {"type": "integer"}}


def complete(app: FastAPI) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        schema = generate()
        _add_batch_request(schema["components"])
        _type_the_values_of_maps(schema["components"]["schemas"])
        schema["components"]["securitySchemes"] = {"key": _BEARER}
        for path, operations in schema["paths"].items():
            for operation in operations.values():
                _complete(operation, is_public=bool(PUBLIC.fullmatch(path)))
        return schema

    app.openapi = openapi  # type: ignore[method-assign]


def _add_batch_request(components: dict[str, Any]) -> None:
    """Its route reads the body itself, because it also takes the bytes of a file."""
    body = BatchRequest.model_json_schema(ref_template="#/components/schemas/{model}")
    parts = body.pop("$defs") | {"BatchRequest": body}
    components["schemas"] = dict(sorted((parts | components["schemas"]).items()))


def _type_the_values_of_maps(node: Any) -> None:
    """SDK generators overlook `patternProperties`, by which pydantic describes a map of names."""
    if isinstance(node, dict) and "patternProperties" in node:
        ((pattern, values),) = node.pop("patternProperties").items()
        node["additionalProperties"] = values
        node["propertyNames"] = node.get("propertyNames", {}) | {"pattern": pattern}
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            _type_the_values_of_maps(child)


def _complete(operation: dict[str, Any], is_public: bool) -> None:
    operation["security"] = [] if is_public else [{"key": []}]
    operation["responses"]["default"] |= {
        "content": {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
        "headers": {"Retry-After": _RETRY_AFTER},
    }
    if example := EXAMPLES.get(operation["operationId"]):
        operation["requestBody"]["content"]["application/json"]["example"] = example
