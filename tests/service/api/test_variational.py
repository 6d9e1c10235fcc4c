import pytest

from tests.support.api import result_of, row, run
from tests.support.engine import walk
from tests.support.windows import four


def test_an_open_window_is_analysed_again_as_its_observations_arrive(embedded):
    created = embedded.post("/v1/streams", json=walk(method=four(4)))
    assert created.status_code == 201, created.text
    stream = f"/v1/streams/{created.json()['id']}"
    # The first three share a window and so one prior; the last starts a new one from their mean.
    for time, value, mean in [(1, 2, 1), (4, 4, 2), (2, 6, 3), (5, 5, 4)]:
        body = {"observations": [row(time, "level", value)]}
        result_of(embedded.post(f"{stream}/batches?wait=140", json=body))
        assert embedded.get(f"{stream}/state").json()["mean"] == pytest.approx([mean])


def test_one_forecast_is_analysed_with_a_stated_background(embedded):
    body = {
        "forecast": [[1, 2]],
        "observations": [{"index": 0, "value": 3, "variance": 1}],
        "method": {
            "kind": "3dvar",
            "background": {"kind": "fixed", "covariance": [[1, 0.5], [0.5, 1]]},
        },
    }
    result = run(embedded, "/v1/analyses", body)
    assert result["mean"] == pytest.approx([2, 2.5])
    assert result["sd"] == pytest.approx([0.5**0.5, 0.875**0.5])
