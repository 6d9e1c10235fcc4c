"""Coordinates are compared only after conversion, and never across kinds."""

import random

import numpy as np
import pytest
import xarray

from da_engine.core.errors import InputError
from service.intake.analysis import Template

MAP = {"lat": ([50.0, 52.0], {}), "lon": ([-6.0, -4.0], {})}
HPA = [1000.0, 850, 500], {"units": "hPa"}
PA = [1e5, 85000, 500], {"units": "Pa"}
DEPTHS = [0.0, 70, 900], {"units": "m", "positive": "down"}
BELOW = [-900.0, -70, 0], {"units": "m", "positive": "up"}
HEIGHTS = [0.0, 70, 900], {"units": "m", "standard_name": "height"}
HYBRID = [1000.0, 500], {"units": "hPa", "formula_terms": "a: hyam b: hybm p0: P0 ps: PS"}


@pytest.fixture
def at_level(submit, forecast):
    def read(levels, heading, cell, **table):
        text = f"lat,lon,{heading},value\n51,-5,{cell},284\n"
        table["location"] = ["lat", "lon", heading]
        return submit(forecast(zz=levels, **MAP), text, table).intake

    return read


@pytest.mark.parametrize(
    ("levels", "heading", "cell", "table", "level"),
    [
        (HPA, "pressure (Pa)", 70000, {}, 700),
        (HPA, "level", 700, {}, 700),
        (PA, "p_hPa", 700, {}, 70000),
        (PA, "pressure", 700, {"units": {"pressure": "hPa"}}, 70000),
        (([1000.0, 850, 500], {}), "P [kPa]", 70, {}, 700),
        (DEPTHS, "Depth (km)", 0.07, {}, 70),
        (DEPTHS, "altitude (m)", -5, {}, 5),
        (DEPTHS, "z", -5, {}, 5),
        (DEPTHS, "pres", 5, {"vertical": "depth"}, 5),
        (DEPTHS, "pres (dbar)", 5, {"vertical": "level"}, 5),
        (BELOW, "depth (ft)", 10, {}, -3.048),
        (BELOW, "depth", -5, {}, -5),
        (HEIGHTS, "height (km a.g.l.)", 0.5, {}, 500),
        (HYBRID, "level", 700, {}, 700),
    ],
)
def test_a_level_is_converted(at_level, levels, heading, cell, table, level):
    assert at_level(levels, heading, cell, **table).rows.location.tolist() == [[51, -5, level]]


@pytest.mark.parametrize(
    ("levels", "heading", "cell", "setting"),
    [
        (HPA, "height_m", 600, "location"),
        (HPA, "level (m)", 600, "location"),
        (([1000.0, 850, 500], {}), "Altitude", 600, "location"),
        (HPA, "pressure", 70000, "units"),
        (PA, "pressure", 700, "units"),
        (HYBRID, "pressure (hPa)", 700, "location"),
        (DEPTHS, "pres (dbar)", 5, "location"),
        (DEPTHS, "height", 5, "location"),
        (DEPTHS, "depth (bins)", 5, "units"),
        (HEIGHTS, "depth", 5, "location"),
        (HEIGHTS, "altitude (m)", 5, "location"),
        (([-0.9, -0.1], {}), "depth", -0.5, "location"),
        (([1, 2, 3], {}), "depth", 2, "location"),
        (([300.0, 320], {"units": "K"}), "pressure (hPa)", 310, "location"),
    ],
)
def test_a_level_of_another_kind_is_refused(at_level, levels, heading, cell, setting):
    with pytest.raises(InputError) as refusal:
        at_level(levels, heading, cell)
    assert refusal.value.field == f"table.{setting}"
    assert repr(heading) in str(refusal.value)


@pytest.mark.parametrize("attributes", [{}, {"units": "m"}])
def test_levels_that_nothing_describes_give_a_finding(at_level, attributes):
    (finding,) = at_level(([5.0, 40.0], attributes), "depth", 10).findings
    assert (finding.code, "'zz'" in finding.message) == ("coordinates_assumed", True)


@pytest.mark.parametrize(
    ("levels", "level"), [(HPA, 700), (HEIGHTS, 800), (DEPTHS, 20)], ids=["p", "height", "depth"]
)
def test_of_the_levels_in_an_ioda_file_the_models_kind_is_read(submit, forecast, levels, level):
    places = {"latitude": (51, ""), "longitude": (-5, ""), "pressure": (70000, "Pa")}
    places |= {"depthBelowWaterSurface": (20, "m")} if levels is DEPTHS else {"height": (800, "m")}
    groups = {"MetaData": places, "ObsValue": {"temp": (11, "degC")}}
    tree = xarray.DataTree.from_dict(
        {"/": xarray.Dataset(coords={"Location": [0]})}
        | {
            group: xarray.Dataset(
                {name: ("Location", [float(x)], {"units": u}) for name, (x, u) in own.items()}
            )
            for group, own in groups.items()
        }
    )
    rows = submit(forecast(zz=levels, **MAP), tree).intake.rows
    assert (rows.location.tolist(), rows.value.tolist()) == ([[51, -5, level]], [284.15])


def test_a_pressure_axis_is_known_by_its_unit_alone(submit, forecast):
    model = forecast(k=HPA, **MAP).rename_vars(k="pfull").reset_index("pfull")
    sonde = xarray.Dataset(
        {"temp": ("pa", [280.0, 270.0])},
        {"pa": ("pa", [9e4, 6e4], {"units": "Pa"}), "lat": 51.0, "lon": -5.0},
    )
    assert submit(model, sonde).intake.rows.location[:, 2].tolist() == [900, 600]


def test_latitudes_are_projected_onto_a_grid_that_has_a_mapping(submit, forecast):
    plane = {"y": ([0.0, 9e3], {"units": "km"}), "x": ([0.0, 9e3], {"units": "km"})}
    model = forecast({"grid_mapping": "crs"}, **plane)
    mapping = {"grid_mapping_name": "mercator", "earth_radius": 6371e3, "false_easting": 100.0}
    mapping |= {"longitude_of_projection_origin": 0.0, "standard_parallel": 0.0}
    model["crs"] = (), 0, mapping
    x, y, _ = submit(model, "lat,lon,value\n51,5,284\n").intake.rows.location[0]
    assert x == pytest.approx(100 + 6371 * np.radians(5))
    assert y == pytest.approx(6371 * np.arctanh(np.sin(np.radians(51))))
    own = submit(model, "y (m),x (m),value\n2000,1000,284\n", {"location": ["y (m)", "x (m)"]})
    assert own.intake.rows.location[0, :2].tolist() == [1, 2]


@pytest.mark.parametrize("location", [["x", "y"], ["northing", "easting"], ["y (km)", "x (km)"]])
def test_x_and_y_are_not_latitude_and_longitude(submit, forecast, location):
    with pytest.raises(InputError, match="cannot be compared with the forecast's 'lat'"):
        submit(forecast(**MAP), f"{','.join(location)},value\n51,-5,284\n", {"location": location})


def test_a_latitude_is_not_the_depth_in_a_lone_column(submit, forecast):
    with pytest.raises(InputError, match=r"'lat' .* cannot be compared with the forecast's 'zz'"):
        submit(forecast(zz=DEPTHS), "lat,lon,value\n51,-5,284\n")


@pytest.mark.parametrize(
    ("grid", "cells"),
    [
        ({"lat": ([-60.0, 60.0], {}), "lon": ([0.0, 90.0], {})}, "0.8901,0.0873"),
        ({"lat": ([0.87, 0.91], {}), "lon": ([0.07, 0.1], {})}, "51,5"),
    ],
)
def test_angles_that_may_be_radians_give_a_finding(submit, forecast, grid, cells):
    (finding,) = submit(forecast(**grid), f"lat,lon,value\n{cells},284\n").intake.findings
    assert "radians" in finding.message


def test_a_vertical_radius_cannot_span_two_kinds_of_level(submit, forecast):
    model = forecast(zz=HPA, **MAP).assign(wind=forecast(hh=HEIGHTS, **MAP)["temp"])
    method = {"kind": "letkf", "localization": {"radius": 500, "vertical_radius": 100}}
    with pytest.raises(InputError, match="vertical_radius"):
        submit(model, "lat,lon,value\n", method=method)


def test_a_template_without_kinds_takes_the_forecasts_that_it_took(submit, forecast):
    radians = {"lat": (np.radians([50.0, 52.0]), {}), "lon": (np.radians([4.0, 6.0]), {})}
    text, table = "index,value (degC)\n0,11\n", {"index": "index"}
    as_then = {name: (values, {"units": "degrees"}) for name, (values, _) in radians.items()}
    stored = Template.of(submit(forecast(**as_then), text, table)).pack()
    del stored["layout.descriptions"]
    later = submit(forecast(**radians), text, table, Template.unpack(stored))
    assert later.intake.rows.value.tolist() == [284.15]


PLACES = np.array([[50.5, -5.25, 20.0], [51.75, -4.5, 70.0], [51.0, -6.0, 900.0]])
KELVINS = np.array([285.15, 279.4, 276.65])
# Each way to head a column, with the factor from degrees or metres down, and any unit to be set.
LATITUDES = [("lat", 1), ("Latitude (°N)", 1), ("lat [rad]", np.pi / 180), ("lat_rad", np.pi / 180)]
LONGITUDES = [("LON", 1), ("Longitude (deg W)", -1), ("longitude (radians)", np.pi / 180)]
LATITUDES += [("y (degrees)", 1), ("lat (degrees)", 1)]
LONGITUDES += [("x (degrees)", 1), ("lon [degrees]", 1)]
LEVELS = [("depth", 1), ("depth_cm", 100), ("Depth [ft]", 1 / 0.3048), ("elevation (km)", -1e-3)]
LEVELS += [("z (m)", -1), ("depth (yards)", 1 / 0.9144), ("gauge (ticks)", 10)]
VALUES = {"K": (1, 0), "°C": (1, -273.15), "degF": (1.8, -459.67), "mK": (1000, 0)}


def test_located_rows_in_any_units_are_read_the_same_or_refused_by_name(submit, forecast):
    rng, refused = random.Random(0), set()
    for _ in range(30):
        columns = [rng.choice(each) for each in (LATITUDES, LONGITUDES, LEVELS)]
        cells = {name: PLACES[:, i] * factor for i, (name, factor) in enumerate(columns)}
        own, unit = rng.choice(list(VALUES)), rng.choice(list(VALUES))
        cells[f"value ({unit})"] = KELVINS * VALUES[unit][0] + VALUES[unit][1]
        order = rng.sample(list(cells), 4)
        lines = [order, *np.column_stack([cells[name] for name in order]).tolist()]
        text = "".join(",".join(map(str, line)) + "\n" for line in lines)

        length, down = rng.choice([("m", 1), ("km", 1e-3), ("cm", 100)]), rng.choice([1, -1])
        attributes = {"units": length[0], "positive": "down" if down > 0 else "up"}
        angle = rng.choice([("degrees", 1), ("radians", np.pi / 180), ("", np.pi / 180)])
        model = forecast(
            {"units": own},
            zz=(np.array([0, 70, 900]) * length[1] * down, attributes),
            **{n: (np.array(x) * angle[1], {"units": angle[0]}) for n, (x, _) in MAP.items()},
        )
        table = {"location": rng.sample([name for name, _ in columns], 3)}
        try:
            intake = submit(model, text, table).intake
        except InputError as error:
            refused.add((error.field, columns[2][0]))
            intake = submit(model, text, table | {"units": {"gauge": "dm"}}).intake
        if any("table.units" in finding.message for finding in intake.findings):
            refused.add(("finding", columns[2][0]))
            intake = submit(model, text, table | {"units": {"depth": "m"}}).intake
        rows = intake.rows
        scale = [1, 1, length[1] * down]
        if columns[2][0].startswith("gauge"):  # a distance, which runs as the model's levels do
            scale[2] = length[1]
        assert rows.location == pytest.approx(PLACES * scale), text
        assert rows.value == pytest.approx(KELVINS * VALUES[own][0] + VALUES[own][1]), text
    assert refused == {("table.units", "gauge (ticks)"), ("finding", "depth")}
