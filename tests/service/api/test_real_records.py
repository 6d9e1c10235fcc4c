"""Published and independently calculated answers, through HTTP."""

import numpy as np
import pytest
import xarray

from tests.support.api import NILE, NILE_CSV, Stream, nonzero, row, run, upload

SANDY = {
    "model": {"kind": "linear", "variables": ["surge", "trend"], "matrix": [[1, 1], [0, 0.9]]},
    "clock": {"start": "2012-10-28T00:00:00Z", "unit": "PT6M"},
    "prior": {"mean": 0, "variance": [1, 0.01]},
    "model_error": {"variance": [1e-5, 2e-5]},
    "sensors": [{"kind": "linear", "name": "gauge", "weights": {"surge": 1}, "variance": 1e-4}],
    "table": {"time": ["Date", "Time (GMT)"], "value": "Verified (m)", "offset": "Predicted (m)"},
    "method": {"kind": "kf"},
}
SEOUL = {
    "model": {"kind": "linear", "variables": [str(station) for station in range(1, 26)]},
    "clock": {"start": "2013-06-30T00:00:00Z", "unit": "P1D"},
    "prior": {"mean": 0, "variance": 1},
    "model_error": {"variance": 0.01},
    "sensors": [{"kind": "direct", "variance": 2}],
    "table": {
        "time": ["Date"],
        "sensor": "station",
        "value": "Next_Tmax",
        "offset": "LDAPS_Tmax_lapse",
    },
    "method": {"kind": "kf"},
}


def test_the_nile(client):
    nile = Stream(client, NILE)
    assert nonzero(nile.send(NILE_CSV)["counts"]) == {"assimilated": 100}
    state = nile.get("state")
    assert (state["time"], state["variables"]) == (1970, ["level"])
    assert state["mean"][0] == pytest.approx(798.37029261, abs=5e-9)
    assert state["sd"][0] ** 2 == pytest.approx(4032.15794181, abs=5e-9)
    assert nile.get("diagnostics")["log_likelihood"] == pytest.approx(-641.5855784594, abs=5e-11)


def test_the_nile_with_gaps(client):
    lines = NILE_CSV.decode().split()[1:]
    years, flows = np.array([line.split(",") for line in lines], dtype=float).T
    is_gap = np.isin(np.arange(100) // 20, [1, 3])
    nile = Stream(client, NILE)
    nile.send(
        [{"time": t, "value": v} for t, v in zip(years, np.where(is_gap, None, flows), strict=True)]
    )
    diagnostics = nile.get("diagnostics")
    assert nonzero(diagnostics["counts"]) == {"assimilated": 60, "missing": 40}
    assert diagnostics["log_likelihood"] == pytest.approx(-389.6269775255986, abs=1e-10)


def test_hurricane_sandy(client, data):
    sandy = Stream(client, SANDY)
    result = sandy.send((data / "coops_8518750_sandy.csv").read_bytes())
    assert result["counts"]["assimilated"] == 1200
    overall = sandy.get("diagnostics")["overall"]
    assert overall["innovation_rms"] == pytest.approx(0.011808, abs=5e-7)


def test_a_forecast_given_the_tide_is_a_water_level(embedded, data):
    header, *lines = (data / "coops_8518750_sandy.csv").read_text().splitlines()
    columns = [name.strip('" ') for name in header.split(",")]
    past, future = lines[:470], [line.replace('"', "").split(",") for line in lines[470:475]]
    tide, level = (
        [float(cells[columns.index(name)]) for cells in future]
        for name in ("Predicted (m)", "Verified (m)")
    )
    sandy = Stream(embedded, SANDY)
    sandy.send("\n".join([header, *past]).encode())
    before = sandy.everything()
    forecast = sandy.forecast(until="2012-10-29T23:24:00Z", offsets={"gauge": tide})
    gauge = forecast["sensors"]["gauge"]
    assert forecast["times"][0] == "2012-10-29T23:00:00Z"
    assert gauge["mean"] == pytest.approx(np.array(forecast["mean"])[:, 0] + tide)
    # At the height of the storm, the tide alone is metres short.
    assert (abs(np.subtract(gauge["mean"], level)) < np.subtract(level, tide) / 10).all()
    assert sandy.everything() == before


def test_a_batch_with_a_mistyped_year_is_retracted_without_trace(client, data):
    header, *lines = (data / "coops_8518750_sandy.csv").read_text().splitlines()
    first, second = ("\n".join([header, *part]).encode() for part in (lines[:600], lines[600:]))
    clean, spoilt = Stream(client, SANDY), Stream(client, SANDY)
    clean.send(first)
    clean.send(second)
    spoilt.send(first)
    assert spoilt.send([row("2021-10-30T12:00:00Z", "gauge", 1.0)])["time"].startswith("2021")
    mistake = spoilt.last_batch
    spoilt.send(second)
    assert spoilt.retract(mistake).json()["result"]["time"] == clean.get("state")["time"]
    assert spoilt.get("state") == clean.get("state")
    assert spoilt.all("history") == clean.all("history")
    assert spoilt.get("diagnostics")["counts"] == clean.get("diagnostics")["counts"]


def test_seoul(client, data):
    seoul = Stream(client, SEOUL)
    record = (data / "ldaps_seoul.csv").read_bytes()
    counts = seoul.send(record)["counts"]
    assert counts["assimilated"] == 7648
    assert sum(counts.values()) == len(record.splitlines()) - 1
    diagnostics = seoul.get("diagnostics")
    assert diagnostics["counts"] == counts
    assert diagnostics["overall"]["innovation_rms"] == pytest.approx(1.55016, abs=5e-6)
    assert len(diagnostics["sensors"]) == 25


def test_each_winter_of_sea_surface_temperature_from_the_others(embedded, data, tmp_path):
    winters = xarray.load_dataset(data / "sst_ndjfm_anom.nc", decode_times=False)
    is_sea = winters.sst[0].notnull().values
    latitude, longitude = np.meshgrid(winters.latitude, winters.longitude, indexing="ij")
    places = np.column_stack([latitude[is_sea], longitude[is_sea]]).tolist()
    seen = np.arange(7, is_sea.sum(), 15)
    methods = {
        "etkf": {"kind": "etkf"},
        "letkf": {"kind": "letkf", "localization": {"radius": 8000}},
    }
    errors = {name: [] for name in ("prior", *methods)}
    for winter, truth in enumerate(winters.sst.values[:, is_sea]):
        others = winters.drop_isel(time=winter)
        others.to_netcdf(tmp_path / "in.nc", format="NETCDF3_64BIT")
        body = {
            "forecast_file": upload(embedded, (tmp_path / "in.nc").read_bytes()),
            "member_dimension": "time",
            "fields": ["sst"],
            "observations": [
                {"location": places[cell], "value": truth[cell], "variance": 0.04} for cell in seen
            ],
        }
        errors["prior"].append(others.sst.values[:, is_sea].mean(axis=0) - truth)
        for name, method in methods.items():
            result = run(embedded, "/v1/analyses", body | {"method": method})
            (tmp_path / "out.nc").write_bytes(
                embedded.get(result["files"]["analysis"]["url"]).content
            )
            analysis = xarray.load_dataset(tmp_path / "out.nc", decode_times=False)
            assert analysis.drop_vars("sst").identical(others.drop_vars("sst"))
            assert (analysis.sst.notnull().values == is_sea).all()
            errors[name].append(analysis.sst.values[:, is_sea].mean(axis=0) - truth)
    rmse = {name: np.sqrt(np.mean(np.delete(e, seen, axis=1) ** 2)) for name, e in errors.items()}
    assert rmse == pytest.approx({"prior": 0.5483, "etkf": 0.2768, "letkf": 0.3136}, abs=5e-5)
