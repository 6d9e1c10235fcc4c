"""A client that was written against a released OpenAPI document still works."""

import json
import lzma
from functools import reduce
from operator import getitem

import pytest

from tests.upgrade import surfaces
from tests.upgrade.openapi_changes import breaks
from tests.upgrade.write_promises import HERE, RELEASES


def document_of(release):
    return json.loads(lzma.decompress((release / "openapi.json.xz").read_bytes()))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_all_that_a_release_offered_is_still_offered(release):
    assert breaks(document_of(release), surfaces.openapi()) == []


def after(path, value):
    """The breaks that follow from setting what is at that path, or with `...` removing it."""
    old, new = document_of(HERE / "0.1.0"), document_of(HERE / "0.1.0")
    *parents, last = [int(key) if len(key) == 1 else key for key in path.split()]
    root = new["paths"] if path.startswith("/") else new["components"]["schemas"]
    parent = reduce(getitem, parents, root)
    if value is ...:
        del parent[last]
    else:
        parent[last] = value
    return breaks(old, new)


NUMBER, NULL = {"type": "number"}, {"type": "null"}


@pytest.mark.parametrize(
    ("path", "value", "fault"),
    [
        ("/v1/jobs get", ..., "GET /v1/jobs: is gone"),
        ("/v1/jobs get operationId", "other", "operationId has changed"),
        ("/v1/jobs get parameters 0", ..., "query.kind: is gone"),
        ("/v1/jobs get parameters 0 required", True, "query.kind: is newly required"),
        ("/v1/analyses post responses 202", ..., "202: is gone"),
        ("/v1/analyses post responses default headers", ..., "Retry-After: is gone"),
        ("/v1/streams/{stream_id}/history get responses 200 content text/csv", ..., "csv: is gone"),
        ("Finding", ..., "Finding: is gone"),
        ("Finding properties code", ..., "Finding.code: is gone"),
        ("Finding properties code", NUMBER, "is no longer string"),
        ("Finding properties code", {"anyOf": [{"type": "string"}, NULL]}, "may now be null"),
        ("Finding required", ["message"], "code: may now be left out"),
        ("Problem properties title", ..., "Problem.title: is gone"),
        ("Localization required", ["radius", "taper"], "taper: is newly required"),
        ("Localization properties taper enum", ["gaspari_cohn"], "'gaussian' is gone"),
        ("Localization properties taper default", "gaussian", "default is no longer"),
        ("Localization properties radius exclusiveMinimum", 1, "exclusiveMinimum is narrower"),
        ("Localization properties radius maximum", 9, "maximum is narrower"),
        ("Localization properties vertical_radius", NUMBER, "is no longer null"),
        ("Basis properties basis items items type", "integer", "is no longer number"),
        ("AnalysisRequest properties method oneOf 0", ..., "is no longer FreeRun"),
    ],
)
def test_a_break_is_noticed(path, value, fault):
    assert fault in "\n".join(after(path, value))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("/v1/jobs put", {}),
        ("Finding properties added", NUMBER),
        ("Localization properties added", NUMBER),
        ("Localization properties taper enum", ["added", "gaspari_cohn", "gaussian"]),
        ("Localization properties radius", {"anyOf": [NUMBER, NULL]}),
        ("Localization required", []),
    ],
)
def test_an_addition_is_no_break(path, value):
    assert after(path, value) == []
