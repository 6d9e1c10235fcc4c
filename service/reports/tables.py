"""Results, in their JSON form, as tables of text. The pages and the command line share these."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from service.reports.words import Json, figure, moment, run_label, setting, shortened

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
_ROWS, _MANY_ROWS = 12, 200
FEW = 5
"""Up to this many numbers of a state or an estimate are shown one by one; more are a field."""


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


def best_runs(result: Json) -> list[Json]:
    """Each run of an experiment, at its best point."""
    return [run for run in result["runs"] if is_best(result, run)]


def is_best(result: Json, run: Json) -> bool:
    return bool(result["best"].get(run["name"]) == run["sweep"])


def scored_keys(result: Json) -> list[str]:
    """The scores that any run has."""
    return [key for key in SCORES if any(run["scores"][key] is not None for run in result["runs"])]


def scores(result: Json, brief: bool = False) -> Table:
    """The table of scores. In a long sweep the best points come first, so that they are shown."""
    runs = result["runs"]
    paths = list(dict.fromkeys(path for run in runs for path in run["sweep"]))
    keys = scored_keys(result)
    if brief and "analysis_rmse" in keys:
        keys = [key for key in keys if key not in _NOT_BRIEF]
    has_remarks = bool(paths) or any(run["diverged"] for run in runs)
    labels = ["Run", *paths, ""] if has_remarks else ["Run"]
    table = Table("Scores", labels + [SCORES[key] for key in keys], [], len(labels), len(runs))
    if len(runs) > _MANY_ROWS:
        runs = sorted(runs, key=lambda run: not is_best(result, run))[:_MANY_ROWS]
    for number, run in enumerate(runs):
        cells = [run["name"], *(setting(run["sweep"].get(path, "")) for path in paths)]
        if has_remarks:
            cells.append(remark := _remark(result, run))
            if remark == "best":
                table.marked.add(number)
        table.rows.append(cells + [figure(run["scores"][key]) for key in keys])
    return table


def _remark(result: Json, run: Json) -> str:
    if run["diverged"]:
        lost, count = sum(one["diverged"] for one in run["replicates"]), len(run["replicates"])
        return f"{lost} of {count} diverged" if count > 1 else "diverged"
    return "best" if run["sweep"] and is_best(result, run) else ""


def component_names(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name}[{i}]" for i in range(size)]


def _estimate_rows(estimates: Json) -> list[list[str]]:
    """A row for each component of the estimates, but for long ones and those that are known."""
    rows = []
    for name, moments in estimates.items():
        mean, sd = moments["mean"], moments["sd"]
        if mean and len(mean) <= FEW and set(sd) != {0}:
            names = component_names(name, len(mean))
            rows += [[n, figure(m, 5), figure(s)] for n, m, s in zip(names, mean, sd, strict=True)]
    return rows


def equations(estimates: Json, label: str = "") -> Table:
    """The table of what each learned term adds to each variable."""
    rows = [
        [f"{label}{name}", variable, formula]
        for name, moments in estimates.items()
        for variable, formula in moments.get("equation", {}).items()
    ]
    return Table("Learned terms", ["Learned term", "Corrects", "By"], rows[:_ROWS], 3, len(rows))


def run_estimates(result: Json) -> Table:
    """The table of estimates, at each run's best point."""
    best = best_runs(result)
    rows = [[run_label(run), *row] for run in best for row in _estimate_rows(run["estimates"])]
    return Table("Estimates", ["Run", "Estimate", "Mean", "SD"], rows[:_MANY_ROWS], 2, len(rows))


def state(analysis: Json) -> Table:
    mean, sd = analysis["mean"] or [], analysis["sd"] or []
    names = analysis.get("variables") or [f"x{i}" for i in range(min(len(mean), _ROWS))]
    estimates = _estimate_rows(analysis.get("estimates", {}))
    rows = [[n, figure(m, 5), figure(s)] for n, m, s in zip(names[:_ROWS], mean, sd, strict=False)]
    when = "Analysis" if analysis.get("time") is None else f"At {moment(analysis['time'])}"
    title = "Estimates and state" if estimates else "State"
    return Table(title, [when, "Mean", "SD"], estimates + rows, 1, len(mean) + len(estimates))


def sensors(diagnostics: Json, most: int = _ROWS) -> Table:
    each = list(diagnostics["sensors"].items())
    each = [("all", diagnostics["overall"]), *each] if len(each) > 1 else each
    rows = [
        [name, f"{own['count']:,}", *(figure(own[key]) for key in _STATISTICS)]
        for name, own in each[: most + 1]
    ]
    return Table("Sensors", ["Sensor", "Used", *_STATISTICS.values()], rows, 1, len(each))


def outlook(forecast: Json) -> Table:
    """The table of what the sensors will read at the forecast's last time."""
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
        [name.replace("_", " "), shortened(_cell(value), 400)]
        for name, value in how.items()
        if value and name != "unreadable_rows"
    ]
    return [Table("How the file was read", ["Detail", "As read"], rows, 2), unreadable_rows(how)]


def unreadable_rows(how: Json) -> Table:
    listed = how["unreadable_rows"]
    rows = [[str(row["line"]), row["reason"]] for row in listed[:_ROWS]]
    return Table("Unreadable rows", ["Line", "Why it is unreadable"], rows, 2, len(listed))


def observations(read: Sequence[Json]) -> Table:
    rows = []
    for row in read:
        places = [row[name] for name in ("sensor", "location", "index") if row[name] is not None]
        numbers = [figure(row["value"], 6), figure(row["offset"], 6)]
        rows.append([moment(row["time"]), _cell(places[0]) if places else "predicted", *numbers])
    columns = ["Time", "Sensor or place", "Value", "Offset"]
    for name in list({name: None for row in read for name in row.get("predictors", ())})[:FEW]:
        columns.append(name)
        for cells, row in zip(rows, read, strict=True):
            cells.append(figure(row["predictors"].get(name), 6))
    return Table("Observations", columns, rows, 2)


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    is_blank = isinstance(value, str) and not value.strip()  # as a delimiter may be
    return repr(value) if is_blank else str(value)


def windows(summaries: Mapping[str, Json]) -> Table:
    """The table of minimisations, from summaries by run. A stream's has no name."""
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
