"""Every pinned case by name, and the service that they run against."""

import json
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import da_engine
from tests.pinned import library, service
from tests.pinned.documents import plain
from tests.pinned.shrinking import shrunk
from tests.pinned.systems import FEATURES
from tests.support.deployments import Embedded

_FEEDS = {
    "nile-stream": service.nile,
    "sandy-stream": service.sandy,
    "seoul-stream": service.seoul,
    "lynx-hare-stream": service.lynx_hare,
}


@contextmanager
def serving():
    """A client of a new `undrift serve`."""
    with (
        TemporaryDirectory() as folder,
        closing(Embedded(Path(folder), workers=1, extension="")) as deployment,
    ):
        deployment.start()
        yield deployment.client


def cases(client):
    """By name, a function that gives the case's result."""
    found = {}
    for preset in client.get("/v1/presets").json()["items"]:
        found[f"preset-{preset['name']}"] = partial(_preset, client, preset["name"])
    for path in sorted(Path(__file__).with_name("requests").glob("*.json")):
        found[f"request-{path.stem}"] = partial(_request, client, path)
    for feature in FEATURES:
        found[f"library-{feature}"] = partial(library.assimilated, feature)
    for prefix, function, table in [
        ("experiment", da_engine.run_experiment, library.EXPERIMENTS),
        ("stream", partial(service.disordered, client), service.STREAMS),
        ("external", partial(service.external, client), service.EXTERNAL),
        ("analysis", partial(service.analysed, client), service.ANALYSES),
    ]:
        found |= {f"{prefix}-{name}": partial(function, each) for name, each in table.items()}
    for function in (service.reanalysed, service.tuned, service.driven, service.segmented):
        found[f"stream-{function.__name__}"] = partial(function, client)
    return {name: partial(_as_json, case) for name, case in found.items()}


def _as_json(case):
    return plain(case())


def _preset(client, name):
    return da_engine.run_experiment(shrunk(client.get(f"/v1/presets/{name}").json()))


def _request(client, path):
    body = json.loads(path.read_text())
    if "truth" in body:
        return service.job(client, "/v1/experiments", shrunk(body))
    if "forecast" in body:
        return service.job(client, "/v1/analyses", body)
    return _FEEDS[path.stem](client, body)
