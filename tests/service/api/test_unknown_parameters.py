import re

import pytest

from service.api.app import bare_app
from tests.support.api import NILE, Stream
from tests.support.operations import operations_of

# RFC 7234: warn-code SP warn-agent SP quoted-string, in a list.
WARNING = r'299 undrift "([ !#-\[\]-~]*)"'


def warnings_of(answer):
    header = answer.headers.get("warning", "")
    assert re.fullmatch(rf"({WARNING}(, {WARNING})*)?", header)
    return re.findall(WARNING, header)


def test_a_request_is_carried_out_and_its_unknown_parameters_are_named(embedded):
    stream = Stream(embedded, NILE)
    answer = stream.post([{"time": 1871, "value": 1}], dryrun="true", stream_id=["a", "b"])
    assert answer.json()["status"] == "succeeded"
    assert warnings_of(answer) == [
        "Unknown query parameter 'dryrun'; did you mean 'dry_run'?",
        "Unknown query parameter 'stream_id'",
    ]


def test_just_the_parameters_that_an_operation_documents_are_known(embedded):
    ids = {"stream_id": "none", "job_id": "none", "file_id": "none", "name": "none"}
    for operation in operations_of(bare_app().openapi()):
        listed = operation.spec.get("parameters", [])
        query = {each["name"]: "" for each in listed if each["in"] == "query"} | {"zzz": ""}
        answer = embedded.request(operation.method, operation.path.format(**ids), params=query)
        assert warnings_of(answer) == ["Unknown query parameter 'zzz'"], operation.id


@pytest.mark.parametrize("url", ["/v1/jobs?limit=1", "/nowhere?limit=1", "/v1/analyses?limit=1"])
def test_there_is_no_warning_without_an_unknown_parameter_or_without_a_route(embedded, url):
    assert "warning" not in embedded.get(url).headers


def test_a_name_stays_text(embedded):
    answer = embedded.get("/healthz", params={'",\\\r\nX: é\0': 1})
    assert warnings_of(answer) == ["Unknown query parameter '%22%2C%5C%0D%0AX%3A%20%C3%A9%00'"]


def test_the_header_stays_small_enough_for_a_proxy(embedded):
    answer = embedded.get("/healthz", params={f"{n}{'é' * 60}": 1 for n in range(50)})
    assert warnings_of(answer)[10:] == ["Unknown query parameters: 40 more"]
    assert len(answer.headers["warning"]) < 1500
