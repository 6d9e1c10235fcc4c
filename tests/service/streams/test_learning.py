"""Terms that depend on the state, as a client meets them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.api import refusal, row
from tests.support.pages import done, fed, report_of

LEARNED = {
    "name": "crowding",
    "enters": "state",
    "shape": {"kind": "polynomial", "degree": 2},
    "variance": 100,
}
GROWTH = {
    "model": {"kind": "equations", "map": {"n": "1.2*n"}},
    "prior": {"mean": 10, "variance": 4},
    "sensors": [{"kind": "direct", "variance": 0.01}],
    "bias": [LEARNED],
    "method": {"kind": "kf"},
}


def population(steps):
    path = [10.0]
    for _ in range(steps):
        path.append(1.2 * path[-1] - 0.001 * path[-1] ** 2)
    return np.array(path)


ROWS = [row(step, "n", value) for step, value in enumerate(population(20))][1:]


def test_a_stream_learns_the_term_and_forecasts_with_it_whatever_its_batches(local):
    service = local()
    whole = fed(service, GROWTH, ROWS)
    parts = fed(service, GROWTH, ROWS[:3], ROWS[9:], ROWS[3:9])
    state = service.client.get(f"{parts}/state").json()
    assert state == service.client.get(f"{whole}/state").json()
    n = np.array([20.0, 80, 130])
    equation = state["estimates"]["crowding"]["equation"]
    assert_allclose(eval(equation["n"], {"n": n}), -0.001 * n**2, atol=0.05)

    job = service.client.get(done(service, f"{parts}/forecasts", {"steps": 3})).json()
    assert_allclose(np.ravel(job["result"]["mean"]), population(23)[21:], atol=0.5)
    page = report_of(service, parts)
    assert page.titles[0] == "Learned term: crowding on n"
    assert "after each step, n +=" in page.text
    assert "*n**2" in page.text


def test_before_any_analysis_the_state_has_the_first_guess_in_the_users_units(local):
    service, shape = local(), {"kind": "polynomial", "degree": 1, "centre": 4, "scale": 2}
    bias = LEARNED | {"enters": "output", "shape": shape, "mean": [1, 3], "variance": [1, 4]}
    state = service.client.get(f"{fed(service, GROWTH | {'bias': [bias]})}/state").json()
    assert state["estimates"]["crowding"]["equation"] == {"n": "-5.0 + 1.5*n"}
    assert_allclose(state["estimates"]["crowding"]["sd"], [np.sqrt(1 + 4 * 2**2), 1])
    assert state["mean"] == [10 + 1 + 3 * 3]


def test_an_experiment_draws_the_learned_curve_beside_the_true_one(local):
    service, shape = local(), {"kind": "expressions", "expressions": {"n": ["n**2"]}}
    truth = {"steps": 20, "bias": [{"enters": "state", "shape": shape, "value": -0.001}]}
    url = done(service, "/v1/experiments", GROWTH | {"truth": truth, "replicates": 2})
    (run,) = service.client.get(url).json()["result"]["runs"]
    assert eval(run["estimates"]["crowding"]["equation"]["n"], {"n": 100}) == pytest.approx(
        -10, 0.02
    )
    assert "Learned term: crowding on n Learned ± 2 sd Truth" in report_of(service, url).text


def formulas(**expressions):
    return {"shape": {"kind": "expressions", "expressions": expressions}}


REFUSED = [
    ({"enters": "sensor"}, "enters: must be tendency, state or output"),
    ({"period": 10}, "period: needs a fixed shape"),
    ({"separate": {}, "variance": None}, "separate: learns only fixed shapes"),
    ({"variance": [1, 1]}, "variance: has 2 values"),
    ({"variance": [0, 1, 1]}, "shape.centre: is required"),
    ({"shape": LEARNED["shape"] | {"neighbours": 1}}, "shape.neighbours: needs variables"),
    ({"shape": LEARNED["shape"] | {"scale": [1, 2]}}, "shape.scale: has 2 values"),
    ({"shape": LEARNED["shape"] | {"degree": 9}}, "shape.degree"),
    (formulas(m=["n"]), "shape.expressions.m: there is no variable called 'm'"),
    (formulas(n=["n", "n^2"]), "shape.expressions.n.1: at position 2"),
    (formulas(n=["n", " n"]), "shape.expressions.n.1: adds nothing"),
]


def test_what_cannot_work_is_refused_by_name(local):
    client = local().client
    for change, words in REFUSED:
        answer = client.post("/v1/streams", json=GROWTH | {"bias": [LEARNED | change]})
        assert f"bias.0.{words}" in refusal(answer)
