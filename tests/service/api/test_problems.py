import json

import pytest

JSON = {"Content-Type": "application/json"}


def detail(answer, status):
    assert answer.status_code == status, answer.text
    assert answer.headers["Content-Type"] == "application/problem+json"
    problem = answer.json()
    assert problem["status"] == status
    assert problem["title"]
    return problem["detail"]


def direct(**fields):
    return {"sensors": [{"kind": "direct", "variance": 1} | fields]}


@pytest.mark.parametrize("route", ["declared", "parsed"])
@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ({}, "sensors: is required"),
        ([], "the body should be an object"),
        (direct(), "sensors.0: is refused by the route"),
        (direct(lower=2), "sensors.0.lower: must not exceed upper"),
        (direct(lower=float("nan")), "sensors.0.lower: should be a finite number"),
        (direct(variance=0), "sensors.0.variance: should be greater than 0"),
        (direct(variance=[1, -1]), "sensors.0.variance.1: should be greater than 0"),
        (direct(variance=[1, None]), "sensors.0.variance.1: should be a valid number"),
        (direct(variance={}), "sensors.0.variance: should be a valid number or a list"),
        (direct(uper=2), "sensors.0.uper: unknown field; did you mean 'upper'?"),
        (
            direct(weight=2),
            "sensors.0.weight: unknown field; use one of kind, variance, lower, upper",
        ),
        (direct(kind="direkt"), "sensors.0.kind: unknown kind 'direkt'; did you mean 'direct'?"),
        ({"sensors": [{}]}, "sensors.0.kind: is required; use one of direct, expression"),
        ({"sensors": [{"kind": "expression"}]}, "sensors.0.expression: is required"),
        (
            {"sensors": [{"kind": "expression", "expression": "x", "weight": []}]},
            "sensors.0.weight: should be a valid number",
        ),
        (
            {"sensors": [], "named": {"a": {"kind": "direct", "varaince": 1}}},
            "named.a.varaince: unknown field; did you mean 'variance'?; "
            "named.a.variance: is required",
        ),
    ],
)
def test_a_bad_body_is_told_the_field_and_the_remedy(embedded, route, body, expected):
    answer = embedded.post(f"/toys/{route}", content=json.dumps(body), headers=JSON)
    assert detail(answer, 422) == expected


@pytest.mark.parametrize("route", ["declared", "parsed"])
@pytest.mark.parametrize("body", [b'{"a": ', b'"\xff"'], ids=["cut", "bytes"])
def test_malformed_json_is_a_400(embedded, route, body):
    answer = embedded.post(f"/toys/{route}", content=body, headers=JSON)
    assert "not valid JSON" in detail(answer, 400)


def test_thousands_of_faults_get_a_short_answer(embedded):
    answer = embedded.post("/toys/declared", json=dict.fromkeys(map(str, range(5000))))
    assert detail(answer, 422).endswith("and more")
    assert len(answer.content) < 3000


def test_half_a_character_in_a_name_is_not_a_server_error(embedded):
    detail(embedded.post("/toys/declared", content=rb'{"\ud800": 1}', headers=JSON), 422)


def test_json_sent_as_a_form_is_told_the_header(embedded):
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    answer = embedded.post("/toys/declared", content=b"{}", headers=headers)
    assert "Content-Type: application/json" in detail(answer, 415)


@pytest.mark.parametrize(
    ("url", "status", "words"),
    [
        ("/nowhere", 404, "/docs"),
        ("/v1/jobs/x/cancel", 405, "no GET"),
        ("/v1/jobs/job_1", 404, "no job 'job_1'"),
        ("/v1/jobs/%00?wait=1", 404, "no job"),
        ("/v1/jobs/x?wait=nan", 422, "wait: "),
        ("/v1/jobs?status=done", 422, "status: should be 'queued'"),
        ("/v1/jobs?kind=%00", 422, "kind: "),
        ("/v1/jobs?cursor=" + "9" * 30, 422, "cursor: "),
        ("/v1/files?cursor=%00", 422, "cursor: "),
    ],
)
def test_a_bad_address_is_a_problem_document(client, url, status, words):
    assert words in detail(client.get(url), status)


def test_an_unexpected_error_is_a_problem_document_that_tells_nothing(embedded):
    answer = embedded.get("/toys/bug", headers={"Connection": "close"})
    assert "secret" not in detail(answer, 500)
