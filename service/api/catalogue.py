"""What exists: models, methods and presets."""

from inspect import cleandoc
from typing import Any, get_args

from fastapi import APIRouter
from pydantic import BaseModel, JsonValue
from pydantic_core import to_jsonable_python

from da_engine.errors import unknown_name
from da_engine.spec.methods import MethodSpec
from da_engine.spec.models import ModelSpec
from service.api.paging import Page
from service.errors import Refusal
from service.presets import presets
from service.requests import ExperimentRequest
from service.results import Document

router = APIRouter(prefix="/v1", tags=["catalogue"])


class Option(Document):
    description: str | None
    required: bool
    default: JsonValue


class Variant(Document):
    kind: str
    description: str
    options: dict[str, Option]


class ModelVariant(Variant):
    parameters: dict[str, float]
    """With their usual values. Empty where the user names them."""


class PresetSummary(Document):
    name: str
    summary: str


@router.get("/models")
async def list_models() -> Page[ModelVariant]:
    """The kinds of model."""
    items = [
        ModelVariant(**dict(_variant(spec)), parameters=spec.defaults or {})
        for spec in _members(ModelSpec)
    ]
    return Page(items=items, next=None)


@router.get("/methods")
async def list_methods() -> Page[Variant]:
    """The kinds of method."""
    return Page(items=[_variant(spec) for spec in _members(MethodSpec)], next=None)


@router.get("/presets")
def list_presets() -> Page[PresetSummary]:
    """Published experiments."""
    items = [PresetSummary(name=one.name, summary=one.summary) for one in presets().values()]
    return Page(items=items, next=None)


@router.get("/presets/{name}", response_model_exclude_unset=True)
def get_preset(name: str) -> ExperimentRequest:
    """A body for `POST /v1/experiments`."""
    if name not in presets():
        raise Refusal(404, f"name: {unknown_name('preset', name, presets())}")
    return ExperimentRequest.model_validate(presets()[name].body)


def _members(union: Any) -> tuple[Any, ...]:
    return get_args(get_args(union)[0])


def _variant(spec: type[BaseModel]) -> Variant:
    fields = dict(spec.model_fields)
    (kind,) = get_args(fields.pop("kind").annotation)
    options = {
        name: Option(
            description=field.description,
            required=field.is_required(),
            default=None
            if field.is_required()
            else to_jsonable_python(field.get_default(call_default_factory=True)),
        )
        for name, field in fields.items()
    }
    return Variant(kind=kind, description=cleandoc(spec.__doc__ or ""), options=options)
