"""Each folder here, sent over HTTP, gives its right result."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.support.api import Stream, nonzero, refusal, result_of, upload

HERE = Path(__file__).parent


def hourly(*values, first=1, day="2024-03-10"):
    return [(f"{day}T{hour:02}:00:00Z", value) for hour, value in enumerate(values, first)]


def daily(dates, values):
    return [(f"{date}T00:00:00Z", value) for date, value in zip(dates.split(), values, strict=True)]


# The case, what is added to its table, and the time and value of each row that the stream holds:
# or the status of the row, if it is not assimilated.
STREAMS = [
    ("angle-wraps", {}, hourly(359, 1, 2)),
    ("cf-units-spelling", {}, hourly(10, 11, 12)),
    ("clock-column-ignored", {}, hourly(10, 11, 12)),
    ("flagged-value-assimilated", {}, hourly(10, "rejected: flagged in its file: 4", 12)),
    ("header-only-file", {}, []),
    ("json-lines", {}, hourly(10, 11)),
    ("julian-day-times", {}, hourly(10, 11, 12)),
    ("midnight-with-zone-column", {}, hourly(10, 11, 12, first=3, day="2024-03-11")),
    ("nested-json", {}, hourly(10, 11)),
    ("noleap-calendar", {}, daily("2024-02-28 2024-03-01 2024-03-02", [10, 11, 12])),
    ("other-series-overwrites", {"where": {"parameter": "stage"}}, hourly(10, 11)),
    ("profile-depths-overwrite", {"where": {"depth_m": 1}}, hourly(14.2)),
    ("ragged-tail", {}, hourly(10, 11, 12, 12)),
    ("sentinel-per-column", {}, [*hourly(7), *hourly(99), *hourly("missing", first=2) * 2]),
    ("sentinel-unnoticed", {}, hourly(10.1, 10.3, "missing", 10.2, "missing", 10.4)),
    ("short-date-headings", {}, hourly(10, 11)),
    ("stated-zone-ignored", {}, hourly(10, 11, first=6)),
    ("wrong-time-variable", {}, hourly(10, 11, 12)),
    (
        "year-and-month-columns",
        {},
        daily("2023-11-01 2023-12-01 2024-01-01 2024-02-01 2024-03-01", [10, 11, 12, 11, 10]),
    ),
]
# The case, the counts, the mean of the analysis, and its findings.
ANALYSES = [
    ("celsius-in-kelvin-field", {"assimilated": 1}, 284.71875, []),
    ("co-located-superseded", {"assimilated": 2}, 285.153846, []),
    ("no-error-column", {"assimilated": 1}, 285.25, []),
    ("one-missing-error-refuses-file", {"assimilated": 1, "unreadable": 1}, 285.25, []),
    ("out-of-reach-counted", {"rejected": 1}, 284, ["mostly_rejected"]),
    ("radians-read-as-degrees", {"assimilated": 1}, 285.25, ["coordinates_assumed"]),
]
# The case, its change to the table, and words of the refusal.
REFUSALS = [
    ("flagged-value-assimilated", {"flag": None}, ["table.flag", "'qc'"]),
    ("height-read-as-pressure", {}, ["table.location", "'height_m'", "pressure in hPa"]),
    ("no-error-column", {"default_sd": None}, ["table.default_sd"]),
    ("other-series-overwrites", {}, ["table.where", "'parameter'"]),
    ("profile-depths-overwrite", {}, ["table.where", "'depth_m'"]),
    ("projected-grid", {}, ["table.location", "'latitude'", "grid_mapping"]),
    ("sigma-read-as-depth", {}, ["table.location", "'depth'", "sea bed's depth"]),
]


def submit(client, case, table):
    """The answer, and the stream if there is one."""
    ((kind, body),) = json.loads((HERE / case / "request.json").read_text()).items()
    body["table"] = body.get("table", {}) | table
    content = next((HERE / case).glob("input.*")).read_bytes()
    if kind == "stream":
        stream = Stream(client, body)
        return stream.post(content), stream
    forecast = upload(client, (HERE / case / "forecast.nc").read_bytes())
    body |= {"forecast_file": forecast, "observations_file": upload(client, content)}
    return client.post("/v1/analyses?wait=140", json=body), None


def fate(row):
    if row["status"] == "assimilated":
        return row["value"]
    return ": ".join(filter(None, (row["status"], row["reason"])))


@pytest.mark.parametrize(("case", "table", "rows"), STREAMS, ids=[each[0] for each in STREAMS])
def test_a_stream_holds_the_right_rows(embedded, case, table, rows):
    answer, stream = submit(embedded, case, table)
    assert result_of(answer)["counts"]["unreadable"] == 0
    assert [(row["time"], fate(row)) for row in stream.all("observations")] == rows
    analysed = sorted({time for time, value in rows if not isinstance(value, str)})
    assert [row["time"] for row in stream.all("history")] == analysed


@pytest.mark.parametrize(
    ("case", "counts", "mean", "codes"), ANALYSES, ids=[each[0] for each in ANALYSES]
)
def test_an_analysis_has_the_right_mean(embedded, case, counts, mean, codes):
    result = result_of(submit(embedded, case, {})[0])
    assert nonzero(result["counts"]) == counts
    assert np.mean(result["mean"]) == pytest.approx(mean, abs=1e-6)
    assert [finding["code"] for finding in result["findings"]] == codes


@pytest.mark.parametrize(("case", "table", "words"), REFUSALS, ids=[each[0] for each in REFUSALS])
def test_a_refusal_names_the_column_and_the_setting(embedded, case, table, words):
    detail = refusal(submit(embedded, case, table)[0])
    assert [word for word in words if word not in detail] == []


def test_a_bearing_goes_on_through_north(embedded):
    assert result_of(submit(embedded, "angle-wraps", {})[0])["mean"][0] % 360 == pytest.approx(
        1.58, abs=0.005
    )


def test_no_case_is_left_out():
    folders = {path.parent.name for path in HERE.glob("*/request.json")}
    assert folders == {each[0] for each in (*STREAMS, *ANALYSES, *REFUSALS)}
