import numpy as np
import pytest

from service.reports import digest
from service.reports.digest import Digest
from service.streams.stream import open_stream
from tests.support.api import NILE, NILE_CSV, WALK, refusal, row
from tests.support.pages import done, fed, report_of

LEVEL = NILE | {"clock": {"start": 0}, "prior": {"mean": 0, "variance": 1}}


def opened(service, url):
    return open_stream(service.store, "default", url.rpartition("/")[2])


def test_the_plotted_numbers_are_those_of_the_history_and_the_observations(local):
    service = local()
    url = fed(service, NILE | {"quality_control": {"lower": 500}}, NILE_CSV)
    stream = opened(service, url)
    (read := Digest(stream.plan, [0], [0], {})).read(stream, -np.inf, np.inf)
    history = service.client.get(f"{url}/history").json()["items"]
    held = service.client.get(f"{url}/observations?status=assimilated").json()["items"]
    (sensor,) = read.sensors
    for plotted, expected in (
        (sensor.values.table()["analysis"], [one["mean"][0] for one in history]),
        (sensor.values.table()["sd"], [one["sd"][0] for one in history]),
        (read.columns[0].table()["mean"], [one["mean"][0] for one in history]),
        (sensor.innovations.table()["innovation"], [one["innovation"] for one in held]),
        (sensor.rejected.table()["x"], [1913]),
    ):
        assert plotted == pytest.approx(expected)


def test_a_million_observations_make_a_small_page_that_keeps_the_peaks(local):
    service, count = local(), 1_000_000
    values = np.random.default_rng(0).normal(size=count).round(2)
    values[[123_457, 876_543]] = 77.5, -66.25
    lines = (f"{1 + i / 2500},{value}" for i, value in enumerate(values.tolist()))
    spec = LEVEL | {"method": {"kind": "etkf", "members": 3}}
    page = report_of(service, fed(service, spec, "\n".join(["time,volume", *lines]).encode()))
    assert "1,000,000 assimilated" in page.text
    assert "Highest 77.5 at 50.3828; lowest -66.25 at 351.6172." in page.text
    assert "50" in page.words_on("Observations and analysis")
    assert len(page.html) < 1_000_000


def test_a_record_too_long_to_read_shows_its_end_and_until_reaches_the_rest(local, monkeypatch):
    service = local()
    url = fed(service, LEVEL, *([row(t, "volume", 10 * t)] for t in range(1, 6)))
    monkeypatch.setattr(digest, "MOST_SEGMENTS", 2)
    latest, first = report_of(service, url), report_of(service, url, until=1.5)
    assert "too long to draw whole" in latest.text
    assert "Highest 50 at 5; lowest 40 at 4." in latest.text
    assert "too long" not in first.text
    assert "Highest 10 at 1; lowest 10 at 1." in first.text


def test_the_latest_forecast_is_drawn_even_when_it_is_in_files(local):
    service = local()
    url = fed(service, NILE, NILE_CSV[:60])
    done(service, f"{url}/forecasts", {"steps": 2})
    done(service, f"{url}/forecasts", {"steps": 10_001, "quantiles": [0.1, 0.9]})
    page = report_of(service, url)
    assert "Forecast, 10% to 90%" in page.text
    assert "10000" in page.words_on("Observations and analysis")


def test_a_forecast_without_the_tide_is_not_passed_off_as_a_water_level(local):
    service = local()
    url = fed(service, LEVEL, [row(1, "volume", 3, offset=2)])
    done(service, f"{url}/forecasts", {"steps": 2})
    assert "left out here, since it was given no offsets" in report_of(service, url).text


def test_names_are_neither_markup_nor_formulas(local):
    service, name = local(), "<script>$\\frac{$&\"'水\uffff"
    spec = {
        "name": name,
        "model": {"kind": "linear", "variables": [name]},
        "prior": {"mean": 0, "variance": 1},
        "sensors": [{"kind": "direct", "variance": 1}],
        "bias": [{"name": f"_{name}", "enters": "sensor", "variance": 1}],
        "method": {"kind": "kf"},
    }
    url = fed(service, spec, [row(1, name, 1), row(2, name, 5)])
    page = report_of(service, url, sensor=name)
    assert "script" not in page.tags
    assert f"Sensor: {name}" in page.text
    assert name.replace("\uffff", "?") in page.words_on("Observations and analysis")
    assert f"_{name}" in page.titles
    assert "<script>$" not in service.client.get("/").text


def test_a_state_and_its_bias_on_a_plane_are_drawn_as_maps(local):
    service = local()
    places = [[x, y] for x in (0, 100, 200, 300) for y in (7000, 8000, 9000)]
    grid = {"kind": "cartesian", "coordinates": places}
    spec = WALK | {
        "model": {"kind": "linear", "variables": list("abcdefghijkl"), "grid": grid},
        "prior": {"mean": 0, "variance": 1},
        "bias": [{"name": "drift", "enters": "state", "variance": 1}],
    }
    page = report_of(service, fed(service, spec, [row(1, "a", 1)]))
    assert page.titles[-4:] == [
        f"{name}: {what}" for name in ("x", "drift on x") for what in ("estimate", "spread")
    ]
    assert {"200", "8000"} <= set(page.words_on("x: estimate"))


def test_an_adaptive_inflation_factor_is_drawn_through_time(local):
    service = local()
    method = {"kind": "etkf", "members": 4, "inflation": {"adaptive": True}}
    url = fed(service, LEVEL | {"method": method}, [row(t, "volume", 999 * t) for t in (1, 2, 3)])
    assert "method.inflation.factor" in report_of(service, url).titles


def test_of_many_sensors_the_worst_are_drawn_and_any_can_be_asked_for(local):
    service, rng = local(), np.random.default_rng(0)
    spec = WALK | {"model": {"kind": "linear", "variables": list("abcdef")}}
    rows = [row(t, s, rng.normal() * (9 if s == "e" else 1)) for t in range(5) for s in "abcdef"]
    url = fed(service, spec | {"prior": {"mean": 0, "variance": 1}}, rows)
    page = report_of(service, url)
    assert "Sensor: e Among those that fit worst" in page.text
    assert "f" in page.words_on("State at the latest analysis")
    assert report_of(service, url, variable="c").titles == ["c"]
    for query, words in {
        "sensor=g": "sensor: ",
        "variable=g": "variable: ",
        "since=noon": "since: must be a number",
        "since=3&until=2": "until: must be later",
        "until=nan": "until: must be later",
        "sensors=a": "sensors",
    }.items():
        assert words in refusal(service.client.get(f"{url}/report?{query}"))


@pytest.mark.parametrize(
    ("changes", "rows", "words"),
    [
        ({}, None, "Nothing has been assimilated yet"),
        ({"model": {"kind": "external"}, "prior": None, "method": {"kind": "etkf"}}, None, "yet"),
        ({}, [row(1, "volume", None)], "1 missing"),
        ({"quality_control": {"upper": 1}}, [row(1, "volume", 1e308)], "1 rejected; any off"),
        ({}, [row(-9, "volume", 0), row(1, "volume", 0)], "Rejected: 1 before clock.start."),
    ],
)
def test_a_stream_with_next_to_nothing_in_it_has_a_report(local, changes, rows, words):
    service = local()
    assert words in report_of(service, fed(service, LEVEL | changes, *filter(None, [rows]))).text
