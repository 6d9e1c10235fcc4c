"""Data from a later release is refused by name, and data from an earlier one stays readable."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pytest
from sqlalchemy import text, update

from da_engine.core.arrays import Floats, Ints
from da_engine.core.columns import Default
from da_engine.core.versions import Format
from da_engine.plan import screening
from da_engine.plan.screening import Verdict
from da_engine.results.outcomes import Fits
from service.api.examples import EXAMPLES
from service.core.errors import SetupError
from service.schemas.results import Counts
from service.store.schema import migrate, require_migrated
from service.store.tables import Segment, Stream
from service.streams.archive import Archive
from service.streams.ledger import Ledger
from tests.support import api
from tests.support.api import WALK, refusal, row

ROUTES = ["state", "diagnostics", "history", "observations", "report"]
ROUTES += ["history?format=csv", "observations?format=csv"]


@pytest.fixture
def stored(local):
    service = local()
    stream = api.Stream(service.client, WALK)
    service.finish(stream.post([row(1, "a", 1), row(2, "b", 2)], wait=0))
    return service, stream


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("spec", update(Stream).values(spec_version=99, spec=WALK | {"novelty": 1})),
        ("segment", update(Segment).values(version=99)),
    ],
)
def test_a_newer_stream_is_refused_by_name_and_can_be_listed_and_deleted(stored, name, change):
    service, stream = stored
    queued = stream.post([row(3, "a", 1)], wait=0)
    with service.store.writing() as session:
        session.execute(change)

    error = service.finish(queued)["error"]
    assert error["status"] == 409
    for words in (stream.id, f"version 99 of the {name} format", "up to version", "Upgrade"):
        assert words in error["detail"]
    for route in ROUTES:
        assert refusal(service.client.get(f"{stream.url}/{route}"), 409) == error["detail"]
    assert [each["id"] for each in service.client.get("/v1/streams").json()["items"]] == [stream.id]
    assert service.client.delete(stream.url).status_code == 204


def test_a_report_refuses_a_newer_sketch_by_name(local, monkeypatch):
    service = local()
    with monkeypatch.context() as later:
        later.setattr("da_engine.results.sketches.file.SKETCH_FORMAT", Format("sketch", 99))
        job = service.finish(service.client.post("/v1/analyses", json=EXAMPLES["submit_analysis"]))
    detail = refusal(service.client.get(f"/v1/jobs/{job['id']}/report"), 409)
    assert "version 99 of the sketch format" in detail


@pytest.mark.parametrize("start", [migrate, require_migrated])
def test_a_newer_database_is_refused_by_name(local, start):
    store = local().store
    with store.writing() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '99'"))
    with pytest.raises(SetupError, match=r"at revision 99, .* up to revision \w+\. Upgrade"):
        start(store.engine)


def test_columns_that_a_segment_lacks_take_their_defaults(stored, monkeypatch):
    @dataclass(frozen=True, eq=False)
    class WiderLedger(Ledger):
        orbit: Annotated[Ints, Default(-1)]

    @dataclass(frozen=True, eq=False)
    class WiderFits(Fits):
        share: Annotated[Floats, Default(0.5)]

    service, stream = stored
    monkeypatch.setattr("service.streams.archive.Ledger", WiderLedger)
    monkeypatch.setattr("service.streams.archive.Fits", WiderFits)
    ledgers, fits = zip(*Archive(service.store, stream.id).ledgers(), strict=True)
    ledger = WiderLedger.join(ledgers)
    assert (ledger.value.tolist(), ledger.orbit.tolist()) == ([1, 2], [-1, -1])
    assert WiderFits.join([*fits, WiderFits.blank(fits[0].verdict)]).share.tolist() == [0.5] * 3


def test_the_stored_verdicts_keep_their_numbers_and_their_meaning():
    names = """USED DOWNWEIGHTED INPUT MISSING DUPLICATE SUPERSEDED LATE BEFORE_START BEYOND_MAX_GAP
        BELOW_RANGE ABOVE_RANGE NOT_POSITIVE OFF_GRID FAR_FROM_BACKGROUND AFTER_FORECAST"""
    stored = np.arange(15, dtype=np.int8)
    assert [Verdict(number).name for number in stored] == names.split()
    assert stored[screening.is_analysed(stored)].tolist() == [0, 1]
    assert stored[screening.is_compared(stored)].tolist() == [0, 1, 13]
    assert stored[screening.is_rerun(stored)].tolist() == [0, 1, 2, 13]
    assert stored[screening.is_rejected(stored)].tolist() == list(range(7, 15))


def test_every_verdict_is_counted_and_older_counts_lack_none():
    counts = Counts.model_validate_json('{"late": 1}').plus(np.array(list(Verdict), dtype=np.int8))
    assert sum(dict(counts).values()) == len(Verdict) + 1
