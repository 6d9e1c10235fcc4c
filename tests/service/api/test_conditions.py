"""Ranges and preconditions of a download, by RFC 9110."""

import hashlib

import pytest

from tests.support.api import refusal, upload

CONTENT = b"0123456789"
ETAG = f'"{hashlib.sha256(CONTENT).hexdigest()}"'


@pytest.fixture
def url(client):
    return f"/v1/files/{upload(client, CONTENT)}/content"


def test_a_range_gives_just_its_bytes(client, url):
    for asked, (first, last) in {
        "bytes=0-0": (0, 0),
        "bytes=2-5": (2, 5),
        "Bytes=7-": (7, 9),
        "bytes=9-99": (9, 9),
        "bytes=-3": (7, 9),
        "bytes=-99": (0, 9),
        "bytes=10-20, ,3-4": (3, 4),
        f"bytes={'0' * 5000}1-{'9' * 5000}": (1, 9),
    }.items():
        answer = client.get(url, headers={"Range": asked})
        assert (answer.status_code, answer.content) == (206, CONTENT[first : last + 1]), asked
        assert answer.headers["content-range"] == f"bytes {first}-{last}/10"
        assert answer.headers["etag"] == ETAG


def test_a_range_beyond_the_file_is_a_416_with_its_size(client, url):
    for asked in ("bytes=10-", "bytes=-0", "bytes=10-11,20-"):
        answer = client.get(url, headers={"Range": asked})
        assert "0-9" in refusal(answer, 416)
        assert answer.headers["content-range"] == "bytes */10"


def test_any_other_range_gives_the_whole_file(client, url):
    for asked in ("rows=0-1", "bytes=5-4", "bytes=", "bytes=-", "bytes=0-1,x", "bytes=0-1,4-5"):
        answer = client.get(url, headers={"Range": asked})
        assert (answer.status_code, answer.content) == (200, CONTENT), asked
    head = client.head(url, headers={"Range": "bytes=0-1"})
    assert (head.status_code, head.headers["accept-ranges"]) == (200, "bytes")


def test_preconditions_are_compared_and_ranked_as_the_standard_says(client, url):
    part, beyond = ("Range", "bytes=1-2"), ("Range", "bytes=10-")
    for status, *headers in [
        (304, ("If-None-Match", ETAG)),
        (304, ("If-None-Match", f'"a,b", W/{ETAG}')),
        (304, ("If-None-Match", '"other"'), ("If-None-Match", ETAG)),
        (304, ("If-None-Match", "*"), beyond),
        (200, ("If-None-Match", '"*"')),
        (206, ("If-None-Match", '"other"'), part),
        (206, ("If-Range", ETAG), part),
        (200, ("If-Range", f"W/{ETAG}"), part),
        (200, ("If-Range", '"other"'), beyond),
        (200, ("If-Range", "Fri, 01 Jan 2100 00:00:00 GMT"), part),
        (206, ("If-Match", f'"other", {ETAG}'), part),
        (200, ("If-Match", "*")),
        (412, ("If-Match", f"W/{ETAG}")),
        (412, ("If-Match", '"other"'), ("If-None-Match", ETAG)),
    ]:
        answer = client.get(url, headers=headers)
        assert answer.status_code == status, headers
        assert status == 412 or answer.headers["etag"] == ETAG


def test_no_precondition_tells_of_another_owners_file(local):
    service = local()
    url = f"/v1/files/{upload(service.client_of('ann'), CONTENT)}/content"
    refusal(service.client_of("bob").get(url, headers={"If-None-Match": "*"}), 404)
