import pytest

from tests.support.api import refusal

RUN = "/presets/lorenz96-letkf/run"


def sign_in(service, key, **form):
    headers = {"Origin": service.url}
    return service.client.post("/sign-in", data={"key": key, **form}, headers=headers)


def test_the_cookie_opens_the_pages_and_not_the_api(local):
    service = local()
    cookie = sign_in(service, service.key_for("ann")).headers["set-cookie"]
    assert "HttpOnly" in cookie
    assert "Sign out ann" in service.client.get("/").text
    refusal(service.client.get("/v1/jobs", headers={"Accept": "text/html"}), 401)
    refusal(service.client.post("/v1/files", content=b"x", headers={"Origin": service.url}), 401)


@pytest.mark.parametrize("has_keys", [False, True])
def test_a_button_works_only_from_the_services_own_page(local, has_keys):
    service = local()
    if has_keys:
        sign_in(service, service.key_for("default"))
    elsewhere = {"Origin": "http://127.0.0.1:1", "Sec-Fetch-Site": "same-site"}
    refusal(service.client.post(RUN, headers=elsewhere), 401 if has_keys else 403)
    refusal(service.client.post("/sign-out", headers=elsewhere), 403)
    assert "Experiment:" not in service.client.get("/").text
    assert service.client.post(RUN, headers={"Origin": service.url}).status_code == 303
    assert "Experiment: lorenz96-letkf" in service.client.get("/").text


@pytest.mark.parametrize("wanted", ["//127.0.0.1:1/", "http://127.0.0.1:1/", "/\\x", "/v1/jobs"])
def test_signing_in_leads_only_to_a_page_of_the_service(local, wanted):
    assert sign_in(local(), "é\r\n", next=wanted).headers["location"] == "/"


def test_the_home_page_leads_to_older_streams(local):
    service = local()
    spec = {"model": {"kind": "external"}, "method": {"kind": "etkf"}}
    ids = [service.client.post("/v1/streams", json=spec).json()["id"] for _ in range(13)]
    assert f'href="/?streams={ids[1]}"' in (first := service.client.get("/").text)
    second = service.client.get(f"/?streams={ids[1]}").text
    assert [ids[0] in first, ids[0] in second, ids[1] in second] == [False, True, False]
