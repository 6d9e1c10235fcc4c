"""What exists: models, methods and presets."""

from inspect import cleandoc
from typing import Any, get_args

from fastapi import APIRouter
from pydantic import BaseModel, JsonValue
from pydantic_core import to_jsonable_python

from da_engine.core.document import Document
from da_engine.core.errors import unknown_name
from da_engine.spec.methods import MethodSpec
from da_engine.spec.models import ModelSpec
from service.api.paging import Page
from service.core.errors import Refusal
from service.presets import presets
from service.schemas.requests import ExperimentRequest

router = APIRouter(prefix="/v1", tags=["catalogue"])


class OptionSummary(Document):
    """A field of a model or a method."""

    description: str | None
    required: bool
    default: JsonValue


class _KindSummary(Document):
    kind: str
    description: str
    options: dict[str, OptionSummary]


class MethodSummary(_KindSummary):
    """A kind of method."""


class ModelSummary(_KindSummary):
    """A kind of model."""

    parameters: dict[str, float]
    """With their usual values. Empty where the user names them."""


class PresetSummary(Document):
    """An experiment that is ready to run."""

    name: str
    summary: str


@router.get("/models")
async def list_models() -> Page[ModelSummary]:
    """The kinds of model."""
    items = [
        ModelSummary(**_summary(spec), parameters=spec.defaults or {})
        for spec in _kinds_in(ModelSpec)
    ]
    return Page(items=items, next=None)


@router.get("/methods")
async def list_methods() -> Page[MethodSummary]:
    """The kinds of method."""
    items = [MethodSummary(**_summary(spec)) for spec in _kinds_in(MethodSpec)]
    return Page(items=items, next=None)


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


def _kinds_in(union: Any) -> tuple[Any, ...]:
    return get_args(get_args(union)[0])


def _summary(spec: type[BaseModel]) -> dict[str, Any]:
    fields = dict(spec.model_fields)
    (kind,) = get_args(fields.pop("kind").annotation)
    options = {
        name: OptionSummary(
            description=field.description,
            required=field.is_required(),
            default=None
            if field.is_required()
            else to_jsonable_python(field.get_default(call_default_factory=True)),
        )
        for name, field in fields.items()
    }
    return {"kind": kind, "description": cleandoc(spec.__doc__ or ""), "options": options}
