"""Predictors, from a file or a JSON row to the ledger, the analysis and back."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest

from tests.support.api import Stream, nonzero, refusal, row, run
from tests.support.conditioning import condition
from tests.support.stations import CENTRE, SCALE, network, readings, regression, textbook

FOUND = network(3, regression("weather", 1, given=False))


def as_csv(rows):
    lines = [
        f"{r['time']},{r['sensor']},{r['value']},{r['predictors'].get('wind', '')},"
        f"{r['predictors'].get('cloud', '')},7"
        for r in rows
    ]
    return "\n".join(["time,sensor,value,Wind,cloud,spare", *lines]).encode()


def test_a_file_gives_the_textbook_filter_its_predictors(embedded):
    rows = readings(3, range(1, 9))
    result = Stream(embedded, network(3, regression("weather", 0.4))).send(as_csv(rows))
    mean, sd, _ = textbook(3, rows, level=(1, 0.01), shared=(0.4, 0), own=(0, 0))
    assert result["estimates"]["weather"]["mean"] == pytest.approx(mean[3:5])
    assert result["estimates"]["weather"]["sd"] == pytest.approx(sd[3:5])
    assert result["reading"]["ignored_columns"] == ["spare"]


def test_batches_in_any_order_and_form_give_the_same_history(embedded):
    rows, (whole, parts) = readings(3, range(1, 9)), (Stream(embedded, FOUND) for _ in range(2))
    whole.send(rows)
    parts.send(as_csv(rows[10:]))
    parts.send(rows[:10])
    assert parts.get("history") == whole.get("history")
    lacking = sum("cloud" not in row["predictors"] for row in rows)
    for stream in (whole, parts):
        assert f"'cloud' in {lacking} of {len(rows)}" in str(stream.get("diagnostics")["findings"])


def test_a_dependence_is_found_over_batches_that_keep_different_predictors(embedded):
    rows, stream = readings(3, range(1, 61), gaps=0), Stream(embedded, network(3))
    stream.send(rows[:6])
    stream.send([row | {"predictors": row["predictors"] | {"age": 1}} for row in rows[6:]])
    found = {each["code"]: each["message"] for each in stream.get("diagnostics")["findings"]}
    assert re.search(r"'wind' \(\+0", found["depends_on_predictor"])
    assert "age" not in found["depends_on_predictor"]


def test_kept_predictors_are_shown_and_exported(embedded):
    stream = Stream(embedded, network(3), table={"predictors": ["wind", "spare"]})
    text = b"time,sensor,value,Wind,spare\n1,s0,2,4.5,\n"
    assert stream.post(text, dry_run=True).json()["first"][0]["predictors"] == {"wind": 4.5}
    stream.send(text)
    stream.send([row(1, "s1", 3, predictors={"tilt": -1, "wind": None}), row(2, "s0", 1)])
    held = [each["predictors"] for each in stream.all("observations")]
    assert held == [{"wind": 4.5}, {"tilt": -1}, {}]
    exported = embedded.get(f"{stream.url}/observations?format=csv").text
    assert [line[-3:] for line in csv.reader(io.StringIO(exported))] == [
        ["predictors.spare", "predictors.tilt", "predictors.wind"],
        ["", "", "4.5"],
        ["", "-1.0", ""],
        ["", "", ""],
    ]


def test_a_changed_predictor_is_a_revision(embedded):
    rows, (revised, direct) = readings(3, range(1, 5)), (Stream(embedded, FOUND) for _ in range(2))
    revised.send([*rows[:2], rows[2] | {"predictors": {"wind": 30}}, *rows[3:]])
    result = revised.send(rows)
    assert nonzero(result["counts"]) == {"assimilated": 1, "duplicate": len(rows) - 1}
    assert result["revised"] == 1
    direct.send(rows)
    assert revised.get("history") == direct.get("history")


def test_a_column_may_be_both_the_offset_and_a_predictor(embedded):
    stream = Stream(embedded, network(3), table={"offset": "model", "predictors": ["model"]})
    answer = stream.post(b"time,s0,model\n1,2,3\n2,2,x\n3,2,-9999\n", dry_run=True).json()
    assert [(r["offset"], r["predictors"]) for r in answer["first"]] == [
        (3, {"model": 3}),
        (None, {}),
    ]
    assert answer["unreadable"] == 1


@pytest.mark.parametrize(
    ("table", "text", "words"),
    [
        ({}, b"time,s0,wind\n1,2,3\n", "table.predictors.*'cloud'"),
        ({"value": "wind"}, b"time,sensor,wind,cloud\n1,s0,3,4\n", "is the column of values"),
    ],
)
def test_a_file_that_cannot_give_the_predictors_is_refused(embedded, table, text, words):
    assert re.search(words, refusal(Stream(embedded, FOUND, table=table).post(text)))


def radiances(seed):
    """Members, and rows with their own predictions, with the standardised predictors."""
    rng = np.random.default_rng(seed)
    members, X = rng.normal(size=(8, 2)), rng.normal(size=(6, 2))
    rows = [
        {
            "value": x @ [1, -1],
            "variance": 0.01,
            "predicted": members.sum(axis=1).tolist(),
            "predictors": dict(zip(["wind", "cloud"], CENTRE + SCALE * x, strict=True)),
        }
        for x in X
    ]
    return members, rows, X


def test_one_analysis_corrects_the_bias_as_gaussian_conditioning_does(embedded):
    members, rows, X = radiances(0)
    sensors = [{"kind": "direct", "variance": 1}]
    rows = [row | {"predicted": None, "sensor": "x0"} | {"time": k} for k, row in enumerate(rows)]
    method = {"kind": "3dvar", "background": {"kind": "fixed", "variance": 2}}
    body = {"forecast": [members[0].tolist()], "observations": rows, "sensors": sensors}
    result = run(embedded, "/v1/analyses", body | {"method": method, "bias": [regression("b", 4)]})
    H, prior = np.column_stack([np.ones(6), X]), np.array([members[0, 0], 0, 0])
    mean, *_ = condition(prior, np.diag([2, 4, 4]), H, 0.01 * np.eye(6), X @ [1, -1])
    assert result["estimates"]["b"]["mean"] == pytest.approx(mean[1:] / SCALE, rel=1e-5)
    rows[0]["predictors"]["wind"] = None
    result = run(embedded, "/v1/analyses", body | {"method": method, "bias": [regression("b", 4)]})
    assert "'wind' in 1 of 6 observations" in str(result["findings"])


def test_an_external_stream_learns_the_bias_of_the_clients_own_predictions(embedded):
    spec = {"model": {"kind": "external"}, "method": {"kind": "etkf", "members": 8}}
    stream = Stream(embedded, spec, bias=[regression("b", 4, given=False, noise_variance=0.01)])
    for time in range(1, 6):
        members, rows, _ = radiances(time)
        result = stream.send({"time": time, "forecast": members.tolist(), "observations": rows})
    assert result["estimates"]["b"]["mean"] == pytest.approx([1, -1] / SCALE, rel=0.1)


@pytest.mark.parametrize(
    ("bias", "words"),
    [
        ({"name": "b", "enters": "state", "variance": 1}, "must be sensor"),
        (regression("b", 1, noise_variance=1), "has no effect in one analysis"),
    ],
)
def test_one_analysis_refuses_a_bias_that_needs_cycles(embedded, bias, words):
    members, rows, _ = radiances(0)
    body = {"forecast": members.tolist(), "observations": rows, "method": {"kind": "etkf"}}
    assert words in refusal(embedded.post("/v1/analyses", json=body | {"bias": [bias]}))


def test_a_forecast_takes_future_predictors(embedded):
    stream = Stream(embedded, network(3, regression("weather", 0.4)))
    latest = stream.send(readings(3, range(1, 9)))
    by_sensor = {"s0": {"wind": [9, None]}, "s1": {"cloud": 0.1}}
    by_predictor = {"wind": {"s0": [9, None]}, "cloud": {"s1": 0.1}}
    wind, cloud = latest["estimates"]["weather"]["mean"]
    shifts = np.array(
        [[4 * wind + 0.5 * cloud, 0.5 * cloud], [-0.4 * cloud] * 2, [0.5 * cloud] * 2]
    )
    for given, expected in [
        (by_sensor | {"cloud": [1, 1]}, shifts),
        (by_predictor, shifts - 0.5 * cloud * np.array([[1], [0], [1]])),
    ]:
        result = stream.forecast(steps=2, predictors=given)
        assert "'wind' in 3 of 3 sensors" in result["findings"][0]["message"]
        sensors = result["sensors"]
        means = np.array([sensor["mean"] for sensor in sensors.values()])
        np.testing.assert_allclose(means - np.c_[latest["mean"]], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("bias", "given", "words"),
    [
        ([], {"wind": 1}, "no bias has the shape regression"),
        ([regression("b", 1)], {"s0": {"wnd": 1}}, "predictors.s0.wnd.*wind"),
        ([regression("b", 1)], {"wind": {"s9": 1}}, "predictors.wind.s9.*sensor"),
        ([regression("b", 1)], {"wind": [1, 2, 3]}, "has 3 values"),
        ([regression("b", 1, sensors=["s1"])], {"s0": {"wind": 1}}, "has no effect"),
    ],
)
def test_a_forecast_refuses_predictors_that_it_cannot_use(embedded, bias, given, words):
    url = Stream(embedded, network(3, *bias)).url
    answer = embedded.post(f"{url}/forecasts", json={"steps": 2, "predictors": given})
    assert re.search(words, refusal(answer))


@pytest.mark.parametrize(("what", "most"), [("Tmax", 1.45), ("Tmin", 0.915)])
def test_seoul_is_forecast_better_with_the_weather_as_predictors(embedded, data, what, most):
    """Centres and scales are those of 2013 and 2014, and the score is of the years after."""
    record = pd.read_csv(data / "ldaps_seoul.csv").dropna(subset="Date")
    weather = record[record["Date"] < "2015"][[*record.columns[2:18], "Solar radiation"]]
    shape = {"kind": "regression", "predictors": list(weather)}
    shape |= {"centre": weather.mean().tolist(), "scale": weather.std().tolist()}
    common = {"enters": "sensor", "shape": "uniform"}
    spec = network(
        25,
        common | {"name": "common", "variance": 1, "noise_variance": 0.001},
        common | {"name": "day", "variance": 0.5, "noise_variance": 0.5, "persistence": 0},
        {"name": "weather", "enters": "sensor", "shape": shape, "variance": 0.03},
        noise=0.001,
        model={"kind": "linear", "variables": [str(i) for i in range(1, 26)]},
        sensors=[{"kind": "direct", "variance": 4}],
        clock={"start": "2013-06-30T00:00:00Z", "unit": "P1D"},
    )
    table = {"sensor": "station", "value": f"Next_{what}", "offset": f"LDAPS_{what}_lapse"}
    stream = Stream(embedded, spec, table=table | {"time": "Date"})
    stream.send((data / "ldaps_seoul.csv").read_bytes())
    held = pd.read_csv(io.StringIO(embedded.get(f"{stream.url}/observations?format=csv").text))
    complete = held.filter(regex="^(predictors|innovation)").notna().all(axis=1)
    scored = held["innovation"][complete & (held["time"] >= "2015")]
    assert len(scored) >= 4531
    assert np.sqrt(np.mean(scored**2)) <= most
