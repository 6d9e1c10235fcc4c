"""Findings, chosen and ordered for a reader."""

from collections.abc import Sequence
from dataclasses import dataclass

from service.reports.tables import is_best
from service.reports.words import Json, plural, run_label

_MOST = 20


@dataclass(frozen=True)
class Notice:
    """A finding, with the runs that it is about."""

    code: str
    message: str
    about: str = ""


def notices(findings: Sequence[Json]) -> list[Notice]:
    return [Notice(finding["code"], finding["message"]) for finding in findings]


def run_notices(result: Json) -> list[Notice]:
    """For each run and code, the findings of one point: the best, if that has any.

    Only the first few are read, so each run and code has one notice before any has a second.
    """
    points: dict[tuple[str, str], list[Json]] = {}
    for run in sorted(result["runs"], key=lambda run: not is_best(result, run)):
        for code in dict.fromkeys(finding["code"] for finding in run["findings"]):
            points.setdefault((run["name"], code), []).append(run)
    ranked = []
    for (_, code), (run, *others) in points.items():
        about = f"run {run_label(run)}"
        if others:
            about += f"; also at {plural(len(others), 'other point')}"
        messages = [finding["message"] for finding in run["findings"] if finding["code"] == code]
        for place, message in enumerate(messages):
            rank = (place > 0, not is_best(result, run), code != "diverged")
            ranked.append((rank, Notice(code, message, about)))
    listed = [notice for _, notice in sorted(ranked, key=lambda pair: pair[0])]
    if (more := len(listed) - _MOST) > 0:
        listed[_MOST:] = [Notice("more", f"The job's result has {plural(more, 'more finding')}.")]
    return listed
