"""A forecast's fields: their units, their land, and how far observations lie from them."""

import io

import numpy as np
import pytest
import xarray

from da_engine.core.errors import InputError
from tests.support.api import nonzero, run, upload

MAP = {"lat": ([50.0, 52.0], {}), "lon": ([4.0, 6.0], {})}
DEPTHS = [5.0, 15, 25], {"units": "m", "positive": "down"}
POINT = {"kind": "point", "name": "buoy", "location": [51, 5], "variance": 1}


@pytest.mark.parametrize(
    ("attributes", "text", "body", "value"),
    [
        ({}, "lat,lon,value (degC)\n51,5,11\n", {}, 284.15),
        ({}, "lat,lon,value\n51,5,11\n", {"table": {"units": {"temp": "degC"}}}, 284.15),
        ({}, "lat,lon,field,value \uff08℃\uff09\n51,5,\uff54emp,11\n", {}, 284.15),
        ({}, "index,value,unit\n3,11,°C\n", {}, 284.15),
        ({}, "buoy (degC)\n11\n", {"sensors": [POINT]}, 284.15),
        ({"long_name": "SST anomaly"}, "lat,lon,value (degF)\n51,5,1.8\n", {}, 1),
        ({"units": "none"}, "lat,lon,value (degC)\n51,5,11\n", {}, 11),
    ],
)
def test_values_come_to_the_fields_unit(submit, forecast, attributes, text, body, value):
    rows = submit(forecast(attributes, **MAP), text, **body).intake.rows
    assert rows.value.tolist() == [pytest.approx(value)]


@pytest.mark.parametrize("unit", ["1", "PSU", "g/kg"])
def test_a_practical_salinity_is_the_same_under_each_of_its_units(submit, forecast, unit):
    model = forecast({"units": "1e-3"}, **MAP).rename(temp="salt")
    assert submit(model, f"lat,lon,value,unit\n51,5,35,{unit}\n").intake.rows.value == [35]


def test_a_unit_that_the_field_cannot_take_is_refused(submit, forecast):
    with pytest.raises(InputError, match="cannot be converted to 'K'"):
        submit(forecast(**MAP), "lat,lon,value (m/s)\n51,5,11\n")
    with pytest.raises(InputError, match=r"sensors\.0\.units"):
        submit(forecast(**MAP), "buoy\n11\n", sensors=[POINT | {"units": "degC"}])


def analysed(client, model, rows, **body):
    file = upload(client, bytes(model.to_netcdf(engine="scipy")))
    body |= {"forecast_file": file, "observations": [{"variance": 1} | row for row in rows]}
    return run(client, "/v1/analyses", body | {"method": {"kind": "etkf"}})


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([11, 284, 285], "Celsius"),
        ([52, 53], "Fahrenheit"),
        ([2.83, 2.85], "100 times"),
        ([284, 300], None),
        ([284, 285, 2840], None),
    ],
)
def test_values_that_are_plainly_of_another_unit_give_a_finding(embedded, forecast, values, words):
    result = analysed(embedded, forecast(**MAP), [{"index": 0, "value": x} for x in values])
    found = [f["message"] for f in result["findings"] if f["code"] == "wrong_units"]
    assert [words in message for message in found] == [True] * bool(words)


def test_departures_are_given_by_field(embedded, forecast):
    model = forecast(**MAP)
    model["wind"] = (model["temp"] - 280).assign_attrs(units="m/s")
    rows = [{"index": 0, "value": 287}, {"location": [51, 5], "field": "temp", "value": 283}]
    rows += [{"index": 4, "value": 5}, {"predicted": [0, 2], "value": 1}]
    found = analysed(embedded, model, rows)["by_field"]
    # Four errors of variance 1 against a spread of 2: every prediction rises by 3 * 2 / 9.
    assert found["temp"] == pytest.approx(
        {"count": 2, "units": "K", "innovation_mean": 1, "innovation_rms": 5**0.5}
        | {"residual_mean": 1 / 3, "residual_rms": 37**0.5 / 3}
    )
    assert [(name, found[name]["innovation_mean"]) for name in list(found)[1:]] == [
        ("wind", 1),
        ("predicted", 0),
    ]


def test_zeros_below_the_sea_bed_are_neither_read_nor_changed(embedded, forecast):
    model = forecast(depth=DEPTHS, **MAP)
    model["temp"][:, 1:, 0, 0] = 0
    rows = [{"location": place, "value": 285} for place in ([50.2, 4.2, 20], [51.5, 5.5, 20])]
    rows += [{"index": 4, "value": 285}]
    result = analysed(embedded, model, rows, bounds={"temp": {"lower": 270}})
    assert nonzero(result["counts"]) == {"assimilated": 1, "rejected": 2}
    assert result["by_field"]["temp"]["innovation_mean"] == pytest.approx(1)
    assert "zeros_as_land" in [finding["code"] for finding in result["findings"]]
    content = embedded.get(result["files"]["analysis"]["url"]).content
    written = xarray.load_dataset(io.BytesIO(content), engine="scipy")["temp"]
    assert np.array_equal(written == 0, model["temp"] == 0)


def test_other_zeros_are_values(submit, forecast):
    def dry(model):
        return submit(model, "lat,lon,value\n").plan.layout.dry

    air, sea = forecast(height=(DEPTHS[0], {"units": "m"}), **MAP), forecast(depth=DEPTHS, **MAP)
    air["temp"][:, 2] = 0
    dyed = sea.assign(dye=sea["temp"].where(sea["depth"] < 10, 0))
    sea["temp"][:, 1, 0, 0] = 0
    assert (dry(air), dry(dyed), dry(sea)) == (None, None, None)


def test_zeros_under_a_models_own_mask_are_land(submit, forecast):
    model = forecast(**MAP).assign(mask_rho=(("lat", "lon"), [[1, 0], [1, 1]]))
    assert submit(model, "lat,lon,value\n").plan.layout.dry is None
    model["temp"][:, 0, 1] = 0
    assert np.flatnonzero(submit(model, "lat,lon,value\n").plan.layout.dry).tolist() == [1]


def test_a_grid_keeps_what_the_file_says_of_units_levels_and_land(submit, forecast):
    model = forecast(nz=DEPTHS, node=([0, 1, 2], {}))
    model["temp"][:, 2, 0] = 0
    nodes = [[50, 4], [52, 4], [51, 6]]
    grid = {"kind": "sphere", "coordinates": nodes * 3, "levels": np.repeat(DEPTHS[0], 3).tolist()}
    table = {"location": ["lat", "lon", "depth_cm"]}
    read = submit(model, "lat,lon,depth_cm,value (degC)\n51,5,700,11\n", table, grid=grid)
    rows = read.intake.rows
    assert (rows.location.tolist(), rows.value.tolist()) == ([[51, 5, 7]], [284.15])
    assert np.flatnonzero(read.plan.layout.dry).tolist() == [6]
