"""The report of an experiment."""

from da_engine.results.sketches import Trace
from service.reports import tables
from service.reports.curves import learned_terms
from service.reports.notices import run_notices
from service.reports.page import Report, Section
from service.reports.skill import runs_against_lead
from service.reports.skill_tables import runs_by_lead
from service.reports.sweeps import comparisons
from service.reports.trial_plots import errors_compared, step_error_pictures, trial_pictures
from service.reports.words import Json, plural, run_label, shortened

_MOST_PICTURES = 40
"""Runs are drawn one by one until there are this many."""


def fill_experiment(
    report: Report, request: Json, result: Json, sketches: dict[int, list[Trace]]
) -> None:
    runs, truth, replicates = result["runs"], request.get("truth"), request.get("replicates", 1)
    names = shortened(", ".join(dict.fromkeys(run["name"] for run in runs)))
    report.title = request.get("name") or f"{request['model']['kind']}: {names}"
    report.notices = run_notices(result)
    reference = f"a truth of {plural(truth['steps'], 'step')}" if truth else "observations"
    report.facts |= {
        "Model": request["model"]["kind"],
        "Scored against": reference,
        "Trials": f"{plural(len(runs), 'point')}, {plural(replicates, 'replicate')}",
    }
    scores = tables.scores(result)
    if burn_in := request.get("burn_in", 0):
        scores.caption = f"After a burn-in of {plural(burn_in, 'step')}."
    chosen = _best_sketched(result, sketches)
    marks = {"End of the burn-in": burn_in}
    if truth and request.get("forecast_steps"):
        marks["Start of the forecast"] = truth["steps"]
    by_label = {run_label(runs[number]): sketches[number] for number in chosen}
    pictures = [*errors_compared(by_label, marks), *comparisons(result), *runs_against_lead(result)]
    best = tables.best_runs(result)
    windows = {run_label(run): run["windows"] for run in best if run["windows"]}
    details = [runs_by_lead(result), tables.run_estimates(result), tables.windows(windows)]
    report.sections.append(Section("Results", [scores, *pictures, *details]))
    for number, (label, sketch) in zip(chosen, by_label.items(), strict=False):
        run, notes = runs[number], ["The first replicate."] if replicates > 1 else []
        if len(pictures) >= _MOST_PICTURES:
            report.sections.append(Section("", [], "The other runs are not drawn one by one."))
            break
        if run["sweep"]:
            is_best = tables.is_best(result, run)
            notes.append("The best point." if is_best else "The best of the points kept for plots.")
        own = trial_pictures(sketch, marks, 3 if len(chosen) == 1 else 1)
        if run.get("step_errors"):
            own += step_error_pictures(run["step_errors"])
        pictures += own
        report.sections.append(
            Section(f"Run: {label}", [*learned_terms(sketch), *own], " ".join(notes))
        )
    report.sections.append(Section("The file", tables.reading(result["reading"])))


def _best_sketched(result: Json, sketches: dict[int, list[Trace]]) -> list[int]:
    """The best sketched point of each run. A finished result lists every point, in order."""

    def rank(number: int) -> tuple[bool, float]:
        run = result["runs"][number]
        error, likelihood = run["scores"]["analysis_rmse"], run["scores"]["log_likelihood"]
        misfit = float("inf") if likelihood is None else -likelihood
        return run["diverged"], misfit if error is None else error

    best: dict[str, int] = {}
    for number in sorted(sketches, key=rank):
        best.setdefault(result["runs"][number]["name"], number)
    return sorted(best.values())
