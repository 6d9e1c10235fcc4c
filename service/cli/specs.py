"""A request body, from a file of JSON or YAML or from a preset."""

import json
import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any, ClassVar, Literal

import yaml

from service.cli.client import Client, Json
from service.cli.failure import Exit, Failure

Kind = Literal["experiment", "stream", "analysis"]

_OF_AN_EXPERIMENT = {
    "truth",
    "runs",
    "sweep",
    "replicates",
    "burn_in",
    "forecast_steps",
    "leads",
    "observations",
    "observations_file",
}


class _Loader(yaml.SafeLoader):
    """Reads scalars as YAML 1.2 does. PyYAML reads 1e7 as text, `no` as false and 010 as 8."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in seen:
                raise yaml.MarkedYAMLError(problem=_twice(key.value), problem_mark=key.start_mark)
            seen.add(key.value)
        return super().construct_mapping(node, deep)


for _tag, _pattern in {
    "null": "null|Null|NULL|~|",
    "bool": "true|True|TRUE|false|False|FALSE",
    "int": "[-+]?(0|[1-9][0-9]*)",
    "float": r"(?![-+]?[0-9]+$)[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "merge": "<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"({_pattern})$"), None)


def read_spec(path: Path) -> Json:
    try:
        text = path.read_text("utf-8-sig")
        if path.suffix.lower() == ".json":
            body = json.loads(text, object_pairs_hook=_refuse_repeats)
        else:
            body = yaml.load(text, _Loader)
        sendable = json.dumps(body, allow_nan=False, ensure_ascii=False).encode()
    except yaml.MarkedYAMLError as error:
        line = f" line {error.problem_mark.line + 1}:" if error.problem_mark else ""
        raise Failure(Exit.REFUSED, f"{path}:{line} {error.problem}") from None
    except (ValueError, TypeError, RecursionError, yaml.YAMLError) as error:
        raise Failure(Exit.REFUSED, f"{path}: {error}") from None
    if not isinstance(body, dict):
        raise Failure(
            Exit.REFUSED,
            f"{path} is not a spec, which has fields such as model and method. Observation files "
            "come after the spec.",
        )
    return dict(json.loads(sendable))


def preset_summaries(client: Client | None) -> dict[str, str]:
    if client:
        return {preset["name"]: preset["summary"] for preset in client.items("/v1/presets")}
    from service.presets import presets

    return {name: preset.summary for name, preset in presets().items()}


def read_preset(name: str, client: Client | None, what: str = "preset") -> Json:
    """The body of a preset: the service's, if there is one, as it may be of another version."""
    if name not in (known := preset_summaries(client)):
        hint = "".join(f" Did you mean {near}?" for near in get_close_matches(name, known, 1))
        raise Failure(
            Exit.REFUSED, f"There is no {what} {name!r}.{hint} `undrift presets` lists the presets."
        )
    if client:
        return client.get(f"/v1/presets/{name}")
    from service.presets import presets

    return presets()[name].body


def kind_of(body: Json) -> Kind:
    if body.keys() & {"forecast", "forecast_file"}:
        return "analysis"
    return "experiment" if body.keys() & _OF_AN_EXPERIMENT else "stream"


def _refuse_repeats(pairs: Iterable[tuple[str, Any]]) -> Json:
    mapping: Json = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(_twice(key))
        mapping[key] = value
    return mapping


def _twice(key: str) -> str:
    return f"{key!r} is given twice; keep one"
