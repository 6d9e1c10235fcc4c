"""Debian's Chromium opens each kind of page, at the width of a desk and of a phone."""

import json
import shutil

import numpy as np
import pytest
from selenium import webdriver
from selenium.common import WebDriverException
from selenium.webdriver.common.by import By

from tests.support.api import NILE, NILE_CSV, row
from tests.support.pages import done, fed
from tests.support.servers import eventually, require

TWIN = {
    "model": {"kind": "lorenz96", "size": 8, "dt": 0.02},
    "prior": {"variance": 0.1},
    "sensors": [{"kind": "direct", "variance": 0.1}],
    "truth": {"steps": 20, "observe_every": 2, "bias": [{"enters": "tendency", "value": 1}]},
    "method": {"kind": "4dvar", "window": 10},
    "estimate": {"forcing": {"variance": 1}},
    "bias": [
        {"name": "b", "enters": "tendency", "shape": "uniform", "variance": 1},
        {"name": "c", "enters": "output", "variance": 0.1},
    ],
}
_LOOK = """
const images = [...document.images];
return Promise.all(images.map(image => image.decode())).then(() => ({
  overflows: document.documentElement.scrollWidth > innerWidth,
  scales: images.map(image => image.width / image.naturalWidth),
  is_styled: getComputedStyle(document.querySelector("nav")).display == "flex",
}));
"""


@pytest.fixture(scope="module")
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = require(shutil.which("chromium"), "chromium")
    for option in (
        "--headless",
        "--no-sandbox",  # which Chromium needs as root
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ):
        options.add_argument(option)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # Given a path, Selenium downloads nothing.
    path = require(shutil.which("chromedriver"), "chromium-driver")
    with webdriver.Chrome(options, webdriver.ChromeService(path)) as driver:
        yield driver


class Browser:
    def __init__(self, driver, service):
        self.driver, self.service = driver, service

    def open(self, path):
        self.driver.get(self.service.url + path)
        return self.check()

    def check(self):
        """The titles of the plots, once the page has been found sound."""
        for width in (390, 1200):
            size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
            self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
            # Lettering is legible if a plot is shown at about the size for which it was drawn.
            eventually(lambda: all(0.9 < scale < 1.2 for scale in self._look()["scales"]), 20)
            assert self._look()["is_styled"]
            assert not self._look()["overflows"]
        assert self.driver.get_log("browser") == []
        events = [
            json.loads(one["message"])["message"] for one in self.driver.get_log("performance")
        ]
        urls = [e["params"]["request"]["url"] for e in events if e["method"].endswith("WillBeSent")]
        assert any(url.startswith(self.service.url) for url in urls)
        assert not [url for url in urls if not url.startswith((f"{self.service.url}/", "data:"))]
        return {
            image.get_attribute("alt") for image in self.driver.find_elements(By.TAG_NAME, "img")
        }

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def sees(self, words):
        return eventually(lambda: words in self._run("return document.body?.innerText ?? ''"))

    def _look(self):
        return self._run(_LOOK) or {"scales": [0]}

    def _run(self, script):
        try:
            return self.driver.execute_script(script)
        except WebDriverException:  # a page, or the source of a picture, is being replaced
            return ""


@pytest.fixture
def browser(chromium, local):
    service = local()
    chromium.get("about:blank")
    chromium.execute_cdp_cmd("Network.clearBrowserCookies", {})
    for log in ("browser", "performance"):
        chromium.get_log(log)
    yield Browser(chromium, service)
    chromium.get("about:blank")


def test_a_stream_and_each_of_its_jobs(browser):
    service, plots = browser.service, {"Observations and analysis", "Innovations"}
    stream = fed(service, NILE | {"quality_control": {"lower": 900}})
    batch = done(service, f"{stream}/batches", NILE_CSV[:93])
    mistake = done(service, f"{stream}/batches", {"observations": [row(2000, "volume", 999)]})
    retraction = done(service, f"{stream}/batches/{mistake.rpartition('/')[2]}")
    forecast = done(service, f"{stream}/forecasts", {"steps": 3})
    for job, words in (
        (batch, "How the file was read"),
        (retraction, "Observations left"),
        (forecast, "Forecast for 1881"),
    ):
        assert browser.open(f"{job}/report") == plots
        browser.sees(words)
    done(service, f"{stream}/batches", NILE_CSV)
    plots |= {"Histogram of the innovations", "Autocorrelation of the innovations"}
    assert browser.open(f"{stream}/report") == plots
    browser.sees("Rejected")
    browser.find("summary:has(+ .zoom)").click()
    browser.find("[name=since]").send_keys("1960\n")
    browser.sees("Highest 1170 at 1964")


def test_a_reanalysis_and_a_tuning(browser):
    service = browser.service
    stream = fed(service, NILE, NILE_CSV[:93])
    reanalysis = done(service, f"{stream}/reanalyses", {"method": {"kind": "ks"}})
    assert "Observations and analysis" in browser.open(f"{reanalysis}/report")
    browser.sees("Reanalysis, ± 2 sd")
    done(service, f"{stream}/batches", NILE_CSV)
    fit = {"fit": ["model_error.variance", "sensors.0.variance"], "surface": 5}
    assert browser.open(f"{done(service, f'{stream}/tunings', fit)}/report") == {"Likelihood"}
    browser.sees("95% region")


def test_an_experiment(browser):
    assert browser.open(f"{done(browser.service, '/v1/experiments', TWIN)}/report") >= {
        "Error and spread",
        "Rank histogram",
        "x0: truth and estimate",
        "Bias c at the last analysis",
        "forcing against b",
        "Convergence of the cost",
    }


def test_a_gridded_analysis(browser):
    places = [[latitude, longitude] for latitude in (0, 5, 10) for longitude in (175, 180, -175)]
    body = {
        "forecast": np.random.default_rng(0).normal(size=(5, 9)).tolist(),
        "grid": {"kind": "sphere", "coordinates": places},
        "observations": [{"index": 4, "value": 1, "variance": 1}],
        "method": {"kind": "etkf"},
    }
    plots = browser.open(f"{done(browser.service, '/v1/analyses', body)}/report")
    assert plots >= {"Increment", "Spread of the analysis", "Innovations"}


def test_the_home_page_follows_a_job_without_being_reloaded(browser):
    service = browser.service
    browser.open("/")
    browser.driver.execute_script("window.isSamePage = true")
    service.client.post("/v1/experiments", json=NILE | {"truth": {"steps": 2}})
    browser.sees("queued")
    service.work()
    browser.sees("succeeded")
    assert browser.driver.execute_script("return window.isSamePage")
    browser.check()


def test_with_keys_one_signs_in_runs_a_preset_and_signs_out(browser):
    service = browser.service
    stream, key = fed(service, NILE), service.key_for("default")
    browser.open(f"{stream}/report")
    browser.find("#key").send_keys("undrift_wrong\n")
    browser.sees("That key is unknown or revoked")
    browser.find("#key").send_keys(f"{key}\n")
    browser.sees("Nothing has been assimilated yet")
    assert browser.driver.execute_script("return document.cookie") == ""
    browser.open("/")
    browser.find("[aria-label='Run lorenz96-letkf']").click()
    browser.sees("Queued, 0% done")
    browser.driver.execute_script("document.querySelector('.waiting button').click()")
    browser.sees("The job was cancelled")
    browser.open("/")
    browser.find("nav button").click()
    browser.sees("API key")
    browser.check()
