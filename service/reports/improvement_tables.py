"""An improvement's result, as text and tables. The page and the command line share these."""

from service.reports.skill_tables import BASELINES
from service.reports.tables import Table
from service.reports.words import Json, figure, moment

_MOST_SENSORS = 200


def verdict(result: Json) -> str:
    """What the test part said, in a sentence."""
    before, after = result["before"], result["after"]
    where = f"the test part, from {moment(result['test_from'])}, at lead {before['lead']}"
    if not any(change["accepted"] for change in result["changes"]):
        return f"No change was accepted. On {where}, the RMSE is {figure(before['rmse'])}."
    if result["gain"] is None:
        return f"On {where}, the improved system blew up."
    bare = before["baselines"]["uncorrected"]["rmse"]
    raw = "" if bare in (None, before["rmse"]) else f"Uncorrected, it is {figure(bare)}. "
    return (
        f"On {where}, the RMSE goes from {figure(before['rmse'])} to {figure(after['rmse'])}. "
        f"{raw}The gain in CRPS is {gain(result)}."
    )


def gain(holder: Json) -> str:
    ends = " to ".join(f"{end:.1%}" for end in holder["interval"] or ())
    return f"{holder['gain']:.1%} ({ends})" if ends else f"{holder['gain']:.1%}"


def changes(result: Json) -> Table:
    rows = [
        [str(rank), one["words"], _yes(one["accepted"]), gain(one), f"{one['p_value']:.3f}"]
        for rank, one in enumerate(result["changes"], 1)
    ]
    caption = (
        "The gain is the fall in CRPS before the test part, with a 95% interval. The p-value "
        "allows for all that was tried."
    )
    columns = ["No.", "Change", "Accepted", "Gain", "p"]
    return Table("Changes", columns, rows, labels=2, caption=caption)


def missing_terms(result: Json) -> Table:
    numbers = ("coefficient", "sd", "log_likelihood_gain", "margin")
    rows = [
        [one["variable"], one["term"], *(figure(one[k], 3) for k in numbers), _yes(one["accepted"])]
        for one in result["missing_terms"]
    ]
    columns = ["Equation", "Term", "Coefficient", "SD", "Log-likelihood gain", "Margin", "Accepted"]
    caption = "The margin is over the best other candidate. Only forecasts can accept a term."
    return Table("Candidates for a missing term", columns, rows, labels=2, caption=caption)


def scores(result: Json) -> Table:
    before = result["before"]
    each = {label: before["baselines"][name] for name, label in BASELINES.items()}
    if each["Uncorrected"]["rmse"] == before["rmse"]:
        del each["Uncorrected"]
    keys = "rmse", "bias", "crps"
    rows = [
        [label, f"{one['count']:,}", *(figure(one[key]) for key in keys), _covered(one)]
        for label, one in (each | {"Before": before, "After": result["after"]}).items()
    ]
    columns = ["Forecast", "Count", "RMSE", "Bias", "CRPS", "In 90%"]
    return Table("Scores on the test part", columns, rows)


def by_sensor(result: Json) -> Table:
    before, after = (result[when]["sensors"] or {} for when in ("before", "after"))
    rows = [
        [name, *(figure(when[name][key]) for key in ("rmse", "crps") for when in (before, after))]
        for name in list(before)[:_MOST_SENSORS]
        if len(before) > 1
    ]
    columns = ["Sensor", "RMSE before", "after", "CRPS before", "after"]
    return Table("Sensors on the test part", columns, rows, total=len(before) if rows else 0)


def _covered(skill: Json) -> str:
    return "-" if skill["coverage"] is None else f"{skill['coverage']:.1%}"


def _yes(is_so: bool) -> str:
    return "yes" if is_so else "no"
