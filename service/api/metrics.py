"""Metrics for Prometheus."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

import prometheus_client as prometheus
from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from service.schemas.results import Counts
from service.store import Store
from service.store.broker import Broker
from service.store.counters import BUCKETS, totals
from service.store.tables import UNFINISHED, Job, now

router = APIRouter(tags=["health"])


class Traffic:
    """The requests that this process has answered."""

    def __init__(self) -> None:
        self.registry = prometheus.CollectorRegistry()
        self._seconds = prometheus.Histogram(
            "undrift_request_seconds",
            "Time to answer a request, in this process.",
            ["operation", "status"],
            buckets=BUCKETS,
            registry=self.registry,
        )

    def note(self, operation: str, status: int, seconds: float) -> None:
        self._seconds.labels(operation, status).observe(seconds)


@dataclass
class _Work(Collector):
    """The jobs of the whole service, from the database."""

    session: Session

    def collect(self) -> Iterator[Metric]:
        yield from self._queue()
        counted = totals(self.session)
        yield _histogram(
            counted, "ran", "job_seconds", "From a job's start to its end.", ["kind", "status"]
        )
        yield _histogram(
            counted, "waited", "job_wait_seconds", "From submission to start.", ["kind"]
        )
        observations = CounterMetricFamily(
            "undrift_observations", "Rows, as their own job left them.", labels=["status"]
        )
        for status in Counts.model_fields:
            observations.add_metric([status], counted[f"observations {status}"])
        yield observations
        yield CounterMetricFamily(
            "undrift_attempts_lost", "Attempts whose worker died or fell silent.", counted["lost"]
        )

    def _queue(self) -> Iterator[Metric]:
        rows = self.session.execute(
            select(Job.status, func.count(), func.min(Job.created_at))
            .where(Job.status.in_(UNFINISHED), Job.parent_id.is_(None))
            .group_by(Job.status)
        )
        found = {status: (count, now() - oldest) for status, count, oldest in rows}
        depth = GaugeMetricFamily("undrift_jobs", "Jobs that have not ended.", labels=["status"])
        age = GaugeMetricFamily(
            "undrift_oldest_job_seconds", "Since the oldest was submitted.", labels=["status"]
        )
        for status in UNFINISHED:
            depth.add_metric([status], found[status][0] if status in found else 0)
            age.add_metric([status], found[status][1].total_seconds() if status in found else 0)
        yield from (depth, age)


def _histogram(
    counted: Counter[str], prefix: str, name: str, meaning: str, labels: list[str]
) -> Metric:
    family = HistogramMetricFamily(f"undrift_{name}", meaning, labels=labels)
    for series in sorted({key.rpartition(" ")[0] for key in counted if key.startswith(prefix)}):
        counts = accumulate(counted[f"{series} {bound}"] for bound in BUCKETS)
        buckets = list(zip(map(floatToGoString, BUCKETS), counts, strict=True))
        family.add_metric(series.split()[1:], buckets, counted[f"{series} microseconds"] / 1e6)
    return family


@dataclass
class _Broker(Collector):
    broker: Broker

    def collect(self) -> Iterator[Metric]:
        is_up = self.broker.backlog() is not None
        yield GaugeMetricFamily("undrift_broker_up", "1 if it answers this process.", int(is_up))


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request) -> Response:
    """Totals over all owners, in the text format of Prometheus."""
    store: Store = request.app.state.store
    with store.reading() as session:
        text = prometheus.generate_latest(_Work(session))
    text += prometheus.generate_latest(_Broker(store.broker))
    text += prometheus.generate_latest(request.app.state.traffic.registry)
    return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")
