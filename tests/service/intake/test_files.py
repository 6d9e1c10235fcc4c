"""What a stream makes of a file's units, flags and errors, and of JSON that is no batch."""

import json

import pytest

from tests.support.api import WALK, Stream, nonzero, refusal, result_of, upload


def in_units(units, **more):
    return {"sensors": [{"kind": "direct", "variance": 0.5, "units": units, **more}]}


@pytest.mark.parametrize(
    ("text", "table"),
    [
        ("time,a (cm),e\n1,250,10\n", {}),
        ("time,a,e\ns,cm,mm\n1,250,100\n", {}),
        ("time,a_mm,e\n1,2500,100\n", {"value": "a_mm", "rename": {"a_mm": "a"}}),
        ("time,sensor,value,unit,e\n1,a,250,cm,10\n", {}),
        ("# Unit: cm\ntime,a,e\n1,250,10\n", {}),
        ("time,a,e\n1,250,10\n", {"units": {"a": "cm"}}),
        ("time,a (A),e\n1,250,10\n", {"units": {"a": "cm"}}),
        ("time,a (cm),e\n1,250,10\n", {"units": {"a": "ft"}}),
        ("time,index,value,e\n1,0,250,10\n", {"units": {"a": "cm"}}),
        ("time,a (cm),e\n1,250,\n", {"default_sd": 0.1}),
    ],
)
def test_a_value_and_its_error_come_in_the_sensors_unit(embedded, text, table):
    stream = Stream(embedded, WALK, table=table | {"sd": "e"}, **in_units("m"))
    (row,) = stream.post(text.encode(), dry_run=True).json()["first"]
    assert (row["sensor"], row["value"], row["variance"]) == ("a", 2.5, pytest.approx(0.01))


@pytest.mark.parametrize(
    ("sensor", "text", "value", "variance"),
    [
        (in_units("K"), "time,a (degF),e\n1,32,1.8\n", 273.15, 1),
        (in_units("m", transform="log"), "time,a (cm),e\n1,50,0.5\n", 0.5, 0.25),
        ({}, "time,a (cm),e\n1,50,2\n", 50, 4),
    ],
)
def test_an_error_is_a_difference(embedded, sensor, text, value, variance):
    stream = Stream(embedded, WALK, table={"sd": "e"}, **sensor)
    (row,) = stream.post(text.encode(), dry_run=True).json()["first"]
    assert (row["value"], row["variance"]) == pytest.approx((value, variance))


@pytest.mark.parametrize(
    ("units", "text", "table", "words"),
    [
        ("m", "time,a (hPa)\n1,2\n", {}, "cannot be converted"),
        ("m", "time,a (m NAP)\n1,2\n", {}, "'m NAP' is not a known unit"),
        ("m", "time,a,unit\n1,2,ft\n2,3,\n", {}, "others state no unit"),
        (None, "time,a,unit\n1,2,ft\n2,3,m\n", {}, "'ft', 'm'"),
        ("m", "time,a\n1,2\n", {"units": {"aa": "m"}}, "did you mean 'a'"),
        ("m", "time,a (m),e (%)\n1,2,5\n", {"sd": "e"}, "table.sd"),
        ("K", "time,a (degC),f\n1,2,5\n", {"offset": "f"}, "table.offset"),
    ],
)
def test_units_that_cannot_be_reconciled_are_refused(embedded, units, text, table, words):
    assert words in refusal(
        Stream(embedded, WALK, table=table, **in_units(units)).post(text.encode())
    )


def test_a_flag_withdraws_an_earlier_value_but_not_one_beside_it(embedded):
    stream = Stream(embedded, WALK, table={"flag": {"column": "qc", "accept": [1]}})
    first = stream.send(b"time,a,qc\n1,5,1\n2,6,1\n2,60,4\n")
    assert nonzero(first["counts"]) == {"assimilated": 2, "rejected": 1}
    assert first["reading"]["flag_columns"] == ["qc"]
    state = stream.get("state")
    assert stream.send(b"time,a,qc\n2,6,3\n")["time"] == 1
    statuses = [row["status"] for row in stream.all("observations")]
    assert statuses == ["assimilated", "superseded", "rejected", "rejected"]
    result_of(stream.retract(stream.last_batch))
    assert stream.get("state") == state


def test_a_possible_mark_of_a_gap_is_a_finding(embedded):
    stream, content = Stream(embedded, WALK), b"time,a\n1,1\n2,9999\n"
    foreseen = embedded.post(f"{stream.url}/batches?dry_run=true", content=content).json()
    findings = stream.send(content)["findings"]
    assert foreseen["findings"] == findings[:1]
    assert (findings[0]["code"], "9999" in findings[0]["message"]) == ("possible_sentinel", True)


ROWS = [{"time": 1, "a": 5}, {"time": 2, "a": 6}]


@pytest.mark.parametrize("media_type", ["application/json", "application/x-ndjson"])
@pytest.mark.parametrize(
    ("body", "table"),
    [
        (json.dumps(ROWS), None),
        ("\n".join(map(json.dumps, ROWS)), None),
        (json.dumps({"time": 9, "data": ROWS}), {"records": "data"}),
        (json.dumps({"observations": ROWS}), {"records": "observations"}),
    ],
    ids=["list", "lines", "nested", "like a batch"],
)
def test_json_that_is_no_batch_is_a_file_under_any_content_type(embedded, media_type, body, table):
    url = Stream(embedded, WALK, table=table).url
    answer = embedded.post(
        f"{url}/batches?dry_run=true", content=body, headers={"Content-Type": media_type}
    )
    assert [row["value"] for row in answer.json()["first"]] == [5, 6]


def test_a_stream_of_nested_files_still_takes_and_checks_batches(embedded):
    stream = Stream(embedded, WALK, table={"records": "data"})
    file = upload(embedded, json.dumps({"data": ROWS}).encode())
    assert stream.send({"observations_file": file})["reading"]["records"] == "data"
    assert "observations.0" in refusal(stream.post([{"time": 1, "valeu": 2}]))
