import io

import numpy as np
import pytest
import xarray

from tests.support.api import download, nonzero, refusal, run, upload

SMALL = {
    "forecast": [[1.0, 2.0, 0.5], [1.5, 2.5, 0.0], [0.5, 1.0, 1.0], [1.0, 2.5, 0.5]],
    "observations": [
        {"index": 0, "value": 1.4, "variance": 0.1},
        {"predicted": [3.0, 4.0, 1.5, 3.5], "value": 3.6, "variance": 0.2},
    ],
    "method": {"kind": "etkf"},
}
FIRST = {"observations": SMALL["observations"][:1], "method": SMALL["method"]}


def kalman(E, Y, y, variances):
    """The update of the sample moments of the members E, which predict Y."""
    n, C = E.shape[1], np.cov(E.T, Y.T)
    gain = C[:n, n:] @ np.linalg.inv(C[n:, n:] + np.diag(variances))
    return E.mean(axis=0) + gain @ (y - Y.mean(axis=0)), C[:n, :n] - gain @ C[n:, :n]


def test_a_small_analysis_is_the_kalman_update_of_its_sample_moments(client):
    result, E = run(client, "/v1/analyses", SMALL), np.array(SMALL["forecast"])
    Y = np.column_stack([E[:, 0], SMALL["observations"][1]["predicted"]])
    mean, covariance = kalman(E, Y, [1.4, 3.6], [0.1, 0.2])
    assert result["mean"] == pytest.approx(mean, abs=1e-10)
    assert result["sd"] == pytest.approx(np.sqrt(covariance.diagonal()), abs=1e-10)
    assert np.cov(np.transpose(result["analysis"])) == pytest.approx(covariance, abs=1e-10)
    assert client.get(result["files"]["analysis"]["url"]).json() == result["analysis"]
    assert nonzero(result["counts"]) == {"assimilated": 2}


def test_a_large_npy_comes_back_in_its_shape_and_precision(client):
    E = np.random.default_rng(0).normal(size=(5, 400, 600)).astype(np.float32)
    result = run(client, "/v1/analyses", FIRST | {"forecast_file": upload(client, E)})
    analysis, flat = download(client, result, "analysis"), E.reshape(5, -1).astype(float)
    assert (analysis.shape, analysis.dtype, result["mean"]) == (E.shape, E.dtype, None)
    mean, _ = kalman(flat[:, -3:], flat[:, :1], [1.4], [0.1])
    assert download(client, result, "mean")[-3:] == pytest.approx(mean, abs=1e-10)
    assert analysis.mean(axis=0)[-1, -3:] == pytest.approx(mean, abs=1e-6)


def test_a_failed_member_is_reported_left_out_and_handed_back_marked(embedded):
    sound = run(embedded, "/v1/analyses", FIRST | {"forecast": SMALL["forecast"]})
    result = run(embedded, "/v1/analyses", FIRST | {"forecast": [[9, None, 9], *SMALL["forecast"]]})
    assert result["analysis"] == [[None] * 3, *sound["analysis"]]
    assert [finding["code"] for finding in result["findings"]] == ["members_left_out"]


def test_an_ensemble_without_spread_is_named_as_the_cause(embedded):
    job = embedded.post("/v1/analyses?wait=100", json=FIRST | {"forecast": [[1, 2]] * 3}).json()
    assert "no spread" in job["error"]["detail"]


def test_netcdf_fields_on_levels_with_land_bounds_and_observations_from_a_file(embedded):
    rng = np.random.default_rng(1)
    warmth = rng.normal(size=(8, 1, 1, 1))
    temperature = np.broadcast_to(10 + warmth, (8, 2, 3, 4)).copy()
    temperature[..., 2, 3] = np.nan
    forecast = xarray.Dataset(
        {
            "temp": (
                ("member", "depth", "lat", "lon"),
                temperature.astype("f4"),
                {"units": "degC"},
            ),
            "ice": (("member", "lat", "lon"), np.broadcast_to(0.3 - 0.1 * warmth[:, 0], (8, 3, 4))),
        },
        {"depth": [0.0, 100], "lat": [60.0, 61, 62], "lon": [178.0, 179, 180, 181]},
        {"title": "restart"},
    )
    table = (
        b"lat,lon,z,what,value,sd\n60.5,-179.5,0,T,20,0.1\n10,10,0,T,5,0.1\n"
        b"61,179,,T,5,0.1\n61,179,0,salt,35,0.1\n"
    )
    body = {
        "forecast_file": upload(embedded, bytes(forecast.to_netcdf(engine="scipy"))),
        "observations_file": upload(embedded, table),
        "table": {
            "location": ["lat", "lon", "z"],
            "field": "what",
            "sd": "sd",
            "rename": {"T": "temp"},
        },
        "bounds": {"ice": {"lower": 0}},
        "method": {"kind": "letkf", "localization": {"radius": 2000, "vertical_radius": 50}},
    }
    result = run(embedded, "/v1/analyses", body)
    assert nonzero(result["counts"]) == {"assimilated": 1, "rejected": 1, "unreadable": 2}
    no_level, no_field = (row["reason"] for row in result["reading"]["unreadable_rows"])
    assert ("level" in no_level, "'salt'" in no_field) == (True, True)

    content = embedded.get(result["files"]["analysis"]["url"]).content
    analysis = xarray.load_dataset(io.BytesIO(content), engine="scipy")
    assert (analysis.attrs, analysis.temp.attrs) == (forecast.attrs, forecast.temp.attrs)
    assert analysis.temp.sel(depth=100).equals(forecast.temp.sel(depth=100))
    assert analysis.temp.isnull().equals(forecast.temp.isnull())
    assert float(analysis.temp.sel(depth=0).mean()) == pytest.approx(20, abs=0.5)
    assert (analysis.ice == 0).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"forecast": None}, "forecast: is required"),
        ({"forecast": [[1, 2]]}, "forecast: has 1 member"),
        ({"forecast": [[1, 2], [1]]}, "forecast.1: has 1 values"),
        ({"observations": None}, "observations: is required"),
        ({"observations": [{"index": 3, "value": 1, "variance": 1}]}, "observations.0.index"),
        ({"observations": [{"index": 0, "value": 1}]}, "observations.0.variance"),
        (
            {"observations": [{"predicted": [1], "value": 1, "variance": 1}]},
            "observations.0.predicted",
        ),
        ({"method": {"kind": "etkf", "members": 9}}, "has 4 members, and the method has 9"),
        ({"method": {"kind": "kf"}}, "method.kind"),
        ({"method": {"kind": "letkf", "localization": {"radius": 1}}}, "give a grid"),
        ({"grid": {"kind": "sphere", "coordinates": [[0, 0]]}}, "grid.coordinates"),
        ({"member_dimension": "m"}, "member_dimension: has no effect"),
    ],
)
def test_a_bad_analysis_is_refused_by_field(embedded, changes, words):
    assert words in refusal(embedded.post("/v1/analyses", json=SMALL | changes))


@pytest.mark.parametrize("size", [10, 5_000_000])
def test_a_forecast_file_of_no_known_format_is_refused_whatever_its_size(embedded, size):
    body = FIRST | {"forecast_file": upload(embedded, b"1" * size)}
    assert "unknown format" in refusal(embedded.post("/v1/analyses", json=body))
