"""Results, in their JSON form, as tables of text. The pages and the command line share these."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeAlias

Json: TypeAlias = Mapping[str, Any]

SCORES = {
    "analysis_rmse": "Analysis RMSE",
    "analysis_spread": "Spread",
    "background_rmse": "Background RMSE",
    "initial_rmse": "Initial RMSE",
    "trajectory_rmse": "Trajectory RMSE",
    "forecast_rmse": "Forecast RMSE",
    "crps": "CRPS",
    "innovation_rms": "O-B RMS",
    "chi2_ratio": "Chi2 ratio",
    "log_likelihood": "Log-likelihood",
}
_NOT_BRIEF = ("background_rmse", "trajectory_rmse", "crps", "innovation_rms", "log_likelihood")
_STATISTICS = {
    "innovation_mean": "O-B mean",
    "innovation_rms": "O-B RMS",
    "residual_rms": "O-A RMS",
    "chi2_ratio": "Chi2 ratio",
    "lag1_autocorrelation": "Lag-1 corr.",
}
_ROWS, _MANY_ROWS, _NUMBERS_OF_AN_ESTIMATE, _NOTICES = 12, 200, 5, 20


@dataclass
class Table:
    title: str
    columns: list[str]
    rows: list[list[str]]
    labels: int = 1
    """How many of the first columns are words, and not numbers."""
    total: int = 0
    """Of the rows, if there are more than are shown."""
    caption: str = ""
    links: dict[int, str] = field(default_factory=dict)
    """By row: where its first cell leads."""
    marked: set[int] = field(default_factory=set)

    @property
    def omitted(self) -> str:
        more = self.total - len(self.rows)
        return f"... and {more:,} more" if more > 0 else ""


@dataclass(frozen=True)
class Notice:
    """A finding, with the runs that it is about."""

    code: str
    message: str
    about: str = ""


def figure(value: float | None, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return "-"
    if 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".removesuffix(".") if value else "0"


def moment(time: float | str | datetime) -> str:
    if isinstance(time, int | float):
        return f"{time:.12g}"
    time = datetime.fromisoformat(time) if isinstance(time, str) else time
    return f"{time.replace(tzinfo=None).isoformat(' ', 'seconds').removesuffix(':00')} UTC"


def shortened(text: str, most: int = 40) -> str:
    return text if len(text) <= most else f"{text[: most - 3]}..."


def setting(value: Any) -> str:
    text = f"{value:g}" if isinstance(value, float) else value
    return shortened(text if isinstance(text, str) else json.dumps(text), 60)


def run_label(run: Json) -> str:
    swept = run["sweep"].items()
    values = ", ".join(f"{path.removeprefix('method.')} {setting(value)}" for path, value in swept)
    return f"{run['name']}, {values}" if values else str(run["name"])


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def counted(counts: Json) -> str:
    return ", ".join(f"{n:,} {status}" for status, n in counts.items() if n) or "none"


def notices(findings: Sequence[Json]) -> list[Notice]:
    return [Notice(finding["code"], finding["message"]) for finding in findings]


def run_notices(result: Json) -> list[Notice]:
    """For each run and code, those of one point, with a count of the others. Best points first."""
    found: dict[tuple[str, str], list[tuple[Json, Json]]] = {}
    for run in result["runs"]:
        for finding in run["findings"]:
            found.setdefault((run["name"], finding["code"]), []).append((run, finding))
    gathered = []

    def urgency(case: tuple[Json, Json]) -> tuple[bool, bool]:
        run, finding = case
        is_best = result["best"].get(run["name"], run["sweep"]) == run["sweep"]
        return not is_best, finding["code"] != "diverged"

    for cases in sorted(found.values(), key=lambda cases: min(map(urgency, cases))):
        run, finding = min(cases, key=urgency)
        code = finding["code"]
        others = len({id(other) for other, _ in cases}) - 1
        about = run_label(run) + (f"; also at {plural(others, 'other point')}" if others else "")
        gathered += [Notice(code, one["message"], about) for own, one in cases if own is run]
    if (more := len(gathered) - _NOTICES) > 0:
        gathered[_NOTICES:] = [Notice("more", f"{more} more findings are in the job's result.")]
    return gathered


def scores(result: Json, brief: bool = False) -> Table:
    """In a long sweep, each run's best point comes first, so that it is among the rows shown."""
    runs = result["runs"]
    paths = list(dict.fromkeys(path for run in runs for path in run["sweep"]))
    keys = [key for key in SCORES if any(run["scores"][key] is not None for run in runs)]
    if brief and "analysis_rmse" in keys:
        keys = [key for key in keys if key not in _NOT_BRIEF]

    def is_best(run: Json) -> bool:
        return bool(run["sweep"]) and result["best"].get(run["name"]) == run["sweep"]

    has_remarks = bool(paths) or any(run["diverged"] for run in runs)
    labels = ["Run", *paths] + [""] * has_remarks
    table = Table("Scores", labels + [SCORES[key] for key in keys], [], len(labels), len(runs))
    shown = runs if len(runs) <= _MANY_ROWS else sorted(runs, key=is_best, reverse=True)
    for number, run in enumerate(shown[:_MANY_ROWS]):
        cells = [setting(run["sweep"].get(path, "")) for path in paths]
        lost, count = sum(one["diverged"] for one in run["replicates"]), len(run["replicates"])
        remark = "best" if is_best(run) else ""
        if run["diverged"]:
            remark = f"{lost} of {count} diverged" if count > 1 else "diverged"
        cells += [remark] * has_remarks + [figure(run["scores"][key]) for key in keys]
        table.rows.append([run["name"], *cells])
        if remark == "best":
            table.marked.add(number)
    return table


def _estimate_rows(estimates: Json) -> list[list[str]]:
    """Without the long ones, and those that are known."""
    rows = []
    for name, moments in estimates.items():
        mean, sd = moments["mean"], moments["sd"]
        if mean and len(mean) <= _NUMBERS_OF_AN_ESTIMATE and set(sd) != {0}:
            names = [name] if len(mean) == 1 else [f"{name}[{i}]" for i in range(len(mean))]
            rows += [[n, figure(m, 5), figure(s)] for n, m, s in zip(names, mean, sd, strict=True)]
    return rows


def run_estimates(result: Json) -> Table:
    """At each run's best point."""
    best = [run for run in result["runs"] if result["best"].get(run["name"]) == run["sweep"]]
    rows = [[run_label(run), *row] for run in best for row in _estimate_rows(run["estimates"])]
    return Table("Estimates", ["Run", "Estimate", "Mean", "SD"], rows[:_MANY_ROWS], 2, len(rows))


def state(analysis: Json) -> Table:
    mean, sd = analysis["mean"] or [], analysis["sd"] or []
    names = analysis.get("variables") or [f"x{i}" for i in range(min(len(mean), _ROWS))]
    estimates = _estimate_rows(analysis.get("estimates", {}))
    rows = [[n, figure(m, 5), figure(s)] for n, m, s in zip(names[:_ROWS], mean, sd, strict=False)]
    when = "Analysis" if analysis.get("time") is None else f"At {moment(analysis['time'])}"
    return Table("State", [when, "Mean", "SD"], estimates + rows, 1, len(mean) + len(estimates))


def sensors(diagnostics: Json, most: int = _ROWS) -> Table:
    each = list(diagnostics["sensors"].items())
    each = [("all", diagnostics["overall"]), *each] if len(each) > 1 else each
    rows = [
        [name, f"{own['count']:,}", *(figure(own[key]) for key in _STATISTICS)]
        for name, own in each[: most + 1]
    ]
    return Table("Sensors", ["Sensor", "Used", *_STATISTICS.values()], rows, 1, len(each))


def outlook(forecast: Json) -> Table:
    """What the sensors will read at the forecast's last time."""
    each = forecast["sensors"]
    levels = sorted(next(iter(each.values()))["quantiles"], key=float) if each else []
    when = f"Forecast for {moment(forecast['times'][-1])}" if forecast["times"] else "Forecast"
    rows = [
        [name, figure(own["mean"][-1], 5), figure(own["sd"][-1])]
        + [figure(own["quantiles"][level][-1], 5) for level in levels]
        for name, own in list(each.items())[:_ROWS]
    ]
    columns = [when, "Mean", "SD", *(f"{100 * float(level):g}%" for level in levels)]
    return Table("Forecast", columns, rows, 1, len(each))


def reading(how: Json | None) -> list[Table]:
    if not how:
        return []
    rows = [
        [name.replace("_", " "), shortened(_words(value), 400)]
        for name, value in how.items()
        if value and name != "unreadable_rows"
    ]
    return [Table("How the file was read", ["Detail", "As read"], rows, 2), unreadable_rows(how)]


def unreadable_rows(how: Json | None) -> Table:
    listed = how["unreadable_rows"] if how else []
    rows = [[str(row["line"]), row["reason"]] for row in listed[:_ROWS]]
    return Table("Unreadable rows", ["Line", "Why it is unreadable"], rows, 2, len(listed))


def observations(read: Sequence[Json]) -> Table:
    rows = [
        [moment(row["time"]), _words(row["sensor"] or row["location"] or row["index"])]
        + [figure(row[name], 6) for name in ("value", "offset")]
        for row in read
    ]
    return Table("Observations", ["Time", "Of", "Value", "Offset"], rows, 2)


def _words(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{key}: {_words(part)}" for key, part in value.items()]
    if isinstance(value, list):
        return ", ".join(map(_words, value))
    return repr(value) if isinstance(value, str) and not value.strip() else str(value)


def windows(summaries: Mapping[str, Json]) -> Table:
    """By run; a stream's has no name."""
    columns = ["Run", "Windows", "Not converged", "Iterations", "First cost"]
    columns += ["Background", "Model error", "Observations"]
    rows = [
        [name or "all", f"{own['windows']:,}", f"{own['not_converged']:,}"]
        + [
            figure(value)
            for value in (own["iterations"], own["initial_cost"], *own["cost"].values())
        ]
        for name, own in list(summaries.items())[:_MANY_ROWS]
    ]
    caption = "Means over the windows. The last three columns make up the final cost."
    return Table("Minimisation", columns, rows, 1, len(summaries), caption)
