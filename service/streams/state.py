"""A stream's analyses and diagnostics, as clients see them."""

from collections.abc import Iterator

import numpy as np

from da_engine.core.arrays import Number, listed, number
from da_engine.core.document import Document
from da_engine.plan import Plan
from da_engine.results.estimates import Moments, estimates_in, prior_report, report_sd
from da_engine.results.findings import Finding
from da_engine.results.sums import Statistics
from da_engine.results.windows import WindowSummary
from da_engine.spec.clock import Time
from service.schemas.results import Counts
from service.streams.archive import History
from service.streams.stream import OpenStream


class HistoryEntry(Document):
    """One analysis of a stream."""

    time: Time
    mean: list[Number]
    """For each variable."""
    sd: list[Number]
    """Null where the method keeps no measure of the error."""
    estimates: dict[str, Moments]
    """Each bias and estimated setting, by name."""


class State(Document):
    """The latest analysis; before the first, the prior. An external model has no prior."""

    time: Time | None
    variables: list[str]
    mean: list[Number]
    """For each variable."""
    sd: list[Number]
    """Null where the method keeps no measure of the error."""
    estimates: dict[str, Moments]
    """Each bias and estimated setting, by name."""
    provisional: bool = False
    """Whether its window is still open, so that later observations will change it."""


class Diagnostics(Document):
    """How well a stream's assumptions fit all its observations."""

    log_likelihood: Number
    """Of all the assimilated observations."""
    counts: Counts
    overall: Statistics
    sensors: dict[str, Statistics]
    """Those that have been heard from. Observations without a sensor are grouped by field."""
    findings: list[Finding]
    windows: WindowSummary | None = None
    """For a variational method: its costs and convergence."""


def state_of(stream: OpenStream) -> State:
    if not stream.has_plan:
        return State(time=None, variables=[], mean=[], sd=[], estimates={})
    latest = stream.archive.latest_analysis()
    plan, cycle_of = stream.plan, stream.spec.method.cycle_of
    step = int(latest.step[0]) if latest else -1
    return State(
        variables=list(plan.variables),
        provisional=bool(latest) and cycle_of(step + 1) == cycle_of(step),
        **dict(_entry(plan, latest or _prior(plan), 0, slice(plan.n))),
    )


def diagnostics_of(stream: OpenStream) -> Diagnostics:
    tally = stream.archive.latest_tally()
    return Diagnostics(
        log_likelihood=number(tally.log_likelihood),
        counts=stream.counts(tally),
        overall=tally.sums.statistics(),
        sensors=tally.sums.by_source(stream.plan) if stream.has_plan else {},
        findings=tally.all_findings(stream.plan) if stream.has_plan else [],
        windows=tally.windows,
    )


def histories(stream: OpenStream, after: int | None) -> Iterator[History]:
    """Read the analyses after that step, a segment at a time."""
    since = None if after is None else stream.spec.method.cycle_of(after)
    for segment in stream.archive.onward("history", since):
        history = History.unpack(stream.archive.arrays(segment), "")
        yield history if after is None else history[history.step > after]


def history_page(
    stream: OpenStream, after: int | None, limit: int, variables: np.ndarray | slice
) -> tuple[list[HistoryEntry], str | None]:
    items, cursor = list[HistoryEntry](), None
    for part in histories(stream, after):
        for row in range(len(part)):
            if len(items) == limit:
                return items, cursor
            items.append(_entry(stream.plan, part, row, variables))
            cursor = str(part.step[row])
    return items, None


def _entry(plan: Plan, history: History, row: int, variables: np.ndarray | slice) -> HistoryEntry:
    mean, variance = history.mean[row], history.variance[row]
    return HistoryEntry(
        time=plan.spec.clock.time(float(history.time[row])),
        mean=listed(mean[variables]),
        sd=listed(report_sd(plan, variance)[variables]),
        estimates=estimates_in(plan, mean, variance),
    )


def _prior(plan: Plan) -> History:
    mean, variance = prior_report(plan)
    start = np.array([plan.spec.clock.instant(plan.spec.clock.start)])
    return History(np.array([0]), mean[None], variance[None], start)
