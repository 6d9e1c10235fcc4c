"""Behind a proxy that serves Undrift under a path."""

import re
from html import unescape

import httpx
import pytest

from service.api.app import create_app
from service.core.errors import SetupError
from tests.support.api import NILE, NILE_CSV, refusal
from tests.support.deployments import ROOT, run_undrift

SITE, PATH = "https://site.example", "/tools/undrift"


class Proxy(httpx.HTTPTransport):
    """Ends TLS, and passes on only what is under its path, with that or without."""

    def __init__(self, service, strips):
        super().__init__(verify=False)
        self._service, self._strips = httpx.URL(service.url), strips

    def handle_request(self, request):
        assert str(request.url).startswith(SITE + PATH), f"{request.url} is not Undrift's"
        path = request.url.raw_path.removeprefix(PATH.encode() if self._strips else b"")
        url = self._service.copy_with(raw_path=path or b"/")
        return super().handle_request(
            httpx.Request(request.method, url, headers=request.headers, stream=request.stream)
        )


@pytest.fixture
def service(local):
    return local(root_path=f"{PATH}/")


@pytest.fixture(params=["strips", "keeps"])
def browser(request, service):
    proxy = Proxy(service, request.param == "strips")
    headers = {"Accept": "text/html", "Origin": SITE}
    with httpx.Client(transport=proxy, headers=headers, follow_redirects=True) as client:
        yield client


def links_in(page):
    found = re.findall(r'(?:href|action|src)="((?!data:|#)[^"]*)"', page.text)
    return {str(page.url.join(unescape(link))) for link in found}


def test_a_program_can_follow_each_location(service, browser):
    home = SITE + PATH
    browser.headers["Authorization"] = f"Bearer {service.key_for('ann')}"
    made = browser.post(f"{home}/v1/streams/", json=NILE)  # the slash is redirected
    stream = SITE + made.headers["location"]
    job = browser.post(f"{stream}/batches", content=NILE_CSV)
    file = browser.post(f"{home}/v1/files", content=b"x")
    for answer in (made, job, file):
        assert browser.get(SITE + answer.headers["location"]).json()["id"] == answer.json()["id"]
    assert browser.get(home + file.json()["url"]).content == b"x"
    assert f"{PATH}/docs lists" in refusal(browser.get(f"{home}/nowhere"), 404)

    del browser.headers["Authorization"]
    refusal(browser.get(stream), 401)
    assert browser.get(f"{home}/openapi.json").json()["servers"] == [{"url": PATH}]
    docs = browser.get(f"{home}/docs")
    assert f"'{PATH}/openapi.json'" in docs.text
    assert {browser.head(link).status_code for link in links_in(docs)} == {200}


def test_a_person_can_sign_in_follow_each_link_and_sign_out(service, browser):
    home, key = SITE + PATH, service.key_for("ann")
    program = service.client_with(Authorization=f"Bearer {key}")
    stream = program.post("/v1/streams", json=NILE).headers["location"]
    job = program.post(f"{stream}/batches", content=NILE_CSV).headers["location"]
    report = f"{SITE}{job}/report"

    form = browser.get(report)
    assert f"{home}/sign-in" in links_in(form)
    wanted = re.search(r'name="next" type="hidden" value="(.*?)"', form.text)[1]
    waiting = browser.post(f"{home}/sign-in", data={"key": key, "next": wanted})
    assert waiting.url == report
    assert [cookie.path for cookie in browser.cookies.jar] == [PATH]

    (cancel,) = (link for link in links_in(waiting) if link.endswith("/cancel"))
    assert "The job was cancelled" in browser.post(cancel).text
    assert "Queued" in browser.post(f"{home}/presets/lorenz96-letkf/run").text
    pages = [waiting, browser.get(home), browser.get(f"{SITE}{stream}/report")]
    assert [page.status_code for page in pages] == [200] * 3
    links = set().union(*map(links_in, pages))
    assert {report, f"{SITE}{stream}/report", f"{home}/sign-out"} < links
    assert [link for link in links if not link.startswith(f"{home}/")] == []

    assert "Sign in" in browser.post(f"{home}/sign-out").text
    assert not browser.cookies


def test_the_command_line_takes_the_path_in_its_url(service, tmp_path):
    files = (ROOT / "examples/nile-stream.json", ROOT / "examples/nile.csv")
    with service.working():
        run = run_undrift("run", *files, "--results=out", cwd=tmp_path, url=service.url + PATH)
    assert run.returncode == 0, run.stderr
    assert f"{service.url}{PATH}/v1/streams/" in run.stdout
    assert len((tmp_path / "out/history.csv").read_text().splitlines()) == 101


def test_a_retry_is_known_after_the_service_has_moved_under_a_path(local):
    first, again = (
        local(**settings).client.post("/v1/streams", json=NILE, headers={"Idempotency-Key": "k"})
        for settings in ({}, {"root_path": PATH})
    )
    assert again.headers["location"] == PATH + first.headers["location"]


def test_a_trailing_slash_leads_to_neither_another_scheme_nor_another_host(embedded):
    answer = embedded.get("/v1/jobs/?limit=1")
    assert (answer.status_code, answer.headers["location"]) == (307, "/v1/jobs?limit=1")
    refusal(embedded.get(f"{embedded.base_url}//v1/jobs/"), 404)


def test_a_root_with_which_a_route_begins_is_refused(local):
    store = local().store
    store.settings = store.settings.model_copy(update={"root_path": "/v1"})
    with pytest.raises(SetupError, match="UNDRIFT_ROOT_PATH: /v1 is how the route /v1/"):
        create_app(store)
