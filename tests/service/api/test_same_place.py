"""Several observations of one place, and where each row's variance came from."""

import itertools

import pytest

from tests.support.api import WALK, Stream, nonzero, refusal, run

PAIR = {"forecast": [[0.0], [2.0]]}
ETKF = {"method": {"kind": "etkf"}}


def at(value, variance=1, **more):
    return {"index": 0, "value": value, "variance": variance, **more}


@pytest.mark.parametrize(
    ("rows", "mean", "counts"),
    [
        ([at(3), at(5)], 3.4, {"assimilated": 2}),
        ([at(3), at(5, 1e20)], 7 / 3, {"assimilated": 2}),
        ([at(3), at(5), at(3)], 3.4, {"assimilated": 2, "duplicate": 1}),
        ([at(4, platform="a"), at(4, platform="b")], 3.4, {"assimilated": 2}),
    ],
)
def test_every_value_of_a_place_counts_beside_a_forecast(embedded, rows, mean, counts):
    single = run(embedded, "/v1/analyses", PAIR | ETKF | {"observations": rows})
    stream = Stream(embedded, {"model": {"kind": "external"}} | ETKF)
    for result in single, stream.send(PAIR | {"time": 1, "observations": rows}):
        assert (result["mean"], nonzero(result["counts"])) == ([pytest.approx(mean)], counts)
    again = stream.send(PAIR | {"time": 2, "observations": [row | {"time": 1} for row in rows]})
    assert nonzero(again["counts"]) == {"duplicate": len(rows)}


def test_their_order_changes_no_bit_of_a_stochastic_analysis(embedded):
    body = PAIR | {"method": {"kind": "enkf"}}
    first, second = (
        run(embedded, "/v1/analyses", body | {"observations": rows})["analysis"]
        for rows in itertools.permutations([at(3), at(5, 2)])
    )
    assert first == second


def test_platforms_all_count_however_they_are_divided_and_each_revises_its_own(embedded):
    buoy, ship, wrong = (at(x, time=1, platform=p) for x, p in [(3, "b"), (5, "ship"), (9, "b")])
    method = {"kind": "enkf", "members": 5}
    whole, parts = (Stream(embedded, WALK, method=method) for _ in range(2))
    assert nonzero(whole.send([ship, buoy])["counts"]) == {"assimilated": 2}
    assert [parts.send([row])["revised"] for row in (wrong, ship, buoy, ship)] == [0, 0, 1, 0]
    assert whole.get("history") == parts.get("history")
    assert [row["platform"] for row in whole.all("observations")] == ["b", "ship"]


def test_a_stream_says_when_a_row_replaces_another_of_its_batch(embedded):
    result = Stream(embedded, WALK).send([at(3, time=1), at(5, time=1)])
    assert nonzero(result["counts"]) == {"assimilated": 1, "superseded": 1}
    assert "same_place" in [finding["code"] for finding in result["findings"]]


def test_a_column_that_tells_two_values_of_a_place_apart_must_be_given_a_role(embedded):
    content = b"time,index,maker,value\n1,0,buoy,3\n1,0,ship,5\n"

    def stream(**table):
        return Stream(embedded, WALK, table={"index": "index", **table})

    detail = refusal(stream().post(content))
    assert "table.platform" in detail
    assert "'maker'" in detail
    assert nonzero(stream(platform="maker").send(content)["counts"]) == {"assimilated": 2}
    assert stream(ignore=["maker"]).send(content)["counts"]["superseded"] == 1


def test_an_export_tells_given_variances_from_defaults(embedded):
    stream = Stream(embedded, WALK, table={"sd": "sd", "value": "a", "default_sd": 3})
    stream.send([{"time": 1, "sensor": "a", "value": 1}, at(1, 0.5, time=2)])
    stream.send(b"time,a,sd\n3,1,3\n4,1,\n")
    assert [(row["variance"], row["variance_from"]) for row in stream.all("observations")] == [
        (0.5, "sensor"),
        (0.5, "given"),
        (9, "given"),
        (9, "default_sd"),
    ]
