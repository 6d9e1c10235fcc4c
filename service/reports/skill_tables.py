"""Scores by lead, as tables of text. The pages and the command line share these."""

from service.reports.tables import Table, best_runs
from service.reports.words import Json, figure, run_label

BASELINES = {
    "persistence": "Persistence",
    "climatology": "Climatology",
    "uncorrected": "Uncorrected",
}
_MOST_ROWS = 200


def by_lead(result: Json) -> Table:
    columns = ["Lead", "Count", "RMSE", "Bias", "CRPS", "In 90%", *BASELINES.values()]
    rows = [[str(one["lead"]), *_cells(one)] for one in result["leads"]]
    return Table("Scores by lead", columns, rows, caption="The last three columns are RMSEs.")


def gains(result: Json) -> Table:
    rows = [
        [str(one["lead"]), *(_gain(one["baselines"][name]["gain"]) for name in BASELINES)]
        for one in result["leads"]
    ]
    columns = ["Lead", *(f"Gain over {name}" for name in BASELINES)]
    caption = "How much lower the RMSE is, on the same observations, with a 95% interval."
    return Table("Gains", columns, rows, caption=caption)


def by_sensor(lead: Json) -> Table:
    """The sensors at one lead, those with the largest errors first."""
    each = sorted((lead["sensors"] or {}).items(), key=lambda pair: -(pair[1]["rmse"] or 0))
    columns = ["Sensor", "Count", "RMSE", "Bias", "CRPS", "In 90%", *BASELINES.values()]
    rows = [[name, *_cells(one)] for name, one in each[:_MOST_ROWS]]
    return Table(f"Sensors at lead {lead['lead']}", columns, rows, total=len(each))


def runs_by_lead(result: Json) -> Table:
    """Each run of an experiment, at its best point."""
    rows = [
        [run_label(run), str(one["lead"])]
        + [figure(one[key]) for key in ("rmse", "spread", "bias", "crps")]
        + [_share(one["coverage"])]
        for run in best_runs(result)
        for one in run.get("leads") or ()
    ]
    columns = ["Run", "Lead", "RMSE", "Spread", "Bias", "CRPS", "In 90%"]
    return Table("Scores by lead", columns, rows[:_MOST_ROWS], total=len(rows))


def _cells(skill: Json) -> list[str]:
    own = [figure(skill[key]) for key in ("rmse", "bias", "crps")]
    others = [figure(skill["baselines"][name]["rmse"]) for name in BASELINES]
    return [f"{skill['count']:,}", *own, _share(skill["coverage"]), *others]


def _share(value: float | None) -> str:
    return "-" if value is None else f"{value:.1%}"


def _gain(gain: Json | None) -> str:
    if not gain:
        return "-"
    ends = " to ".join(figure(end, 2) for end in gain["interval"] or ())
    return (
        f"{figure(gain['rmse'], 3)} ({ends})" if ends and gain["rmse"] else figure(gain["rmse"], 3)
    )
