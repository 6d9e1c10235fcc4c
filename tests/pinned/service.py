"""The cases that go through HTTP. Each takes a client."""

from datetime import date, timedelta

import numpy as np

from tests.pinned.documents import columns, numbers
from tests.pinned.systems import (
    FILTERS,
    INFLATIONS,
    METHODS,
    RING,
    SIZE,
    bias,
    noise,
    rows,
    systems,
)
from tests.support.api import NILE_CSV, Stream, result_of, run, upload


def with_files(client, result):
    """The result, with the numbers in its files in place of the links."""
    files = {name: numbers(client.get(f["url"]).content) for name, f in result["files"].items()}
    return result | {"files": files}


def job(client, route, body):
    return with_files(client, run(client, route, body))


def held(stream):
    found = {part: stream.get(part) for part in ("state", "diagnostics")}
    for part in ("history", "observations"):
        found[part] = stream.all(part)
        found[f"{part}.csv"] = columns(stream.client.get(f"{stream.url}/{part}?format=csv").text)
    return found


def _streamed(client, spec, batches, **jobs):
    """Each of `jobs` is a list of bodies for the route of that name."""
    stream = Stream(client, spec)
    found = {"batches": [with_files(client, stream.send(batch)) for batch in batches]}
    for route, bodies in jobs.items():
        found[route] = [job(client, f"{stream.url}/{route}", body) for body in bodies]
    return found | held(stream)


def disordered(client, system):
    """Rows come late, twice and revised, and then the revision is retracted."""
    every, stream = rows(system), Stream(client, system)
    late, revised = every[SIZE : SIZE + 3], every[4 * SIZE] | {"value": 1.25}
    batches = [[row for row in every[: 5 * SIZE] if row not in late], every[5 * SIZE :] + late]
    found = {"batches": [stream.send(batch) for batch in [*batches, [revised, every[-1]]]]}
    found |= held(stream) | {"forecast": stream.forecast(steps=3)}
    return found | {"retraction": result_of(stream.retract(stream.last_batch))}


STREAMS = {
    **systems("plain"),
    **{
        f"{feature}-{method}": systems(feature)[method]
        for feature, method in [
            ("bias-together", "etkf"),
            ("bias-together", "4dvar-weak"),
            ("bias-state-separate", "enkf"),
            ("bias-output-separate", "kf-linear"),
            ("bias-sensor-known-periodic", "kf-linear"),
            ("parameter-log", "ienks"),
            ("memory-bank", "kf-linear"),
            ("memory-augmentation", "enks"),
            ("inflation-adaptive", "letkf"),
            ("quality-reject", "etkf"),
            ("quality-downweight", "kf-linear"),
            ("errors-estimated", "4dvar"),
            ("sensors", "enkf"),
        ]
    },
}


def reanalysed(client):
    methods = [METHODS[name] for name in ("ks", "enks", "ienks", "4dvar", "4dvar-weak")]
    bodies = [{"method": method} for method in [*methods, {"kind": "enks", "members": 8}]]
    bodies.append({"method": {"kind": "ks"}, "at": "observations"})
    return _streamed(client, systems("bias-state-estimated")["kf"], [rows(RING)], reanalyses=bodies)


def tuned(client):
    bodies = [{"fit": ["forcing"], "surface": 3}, {"fit": ["sensors.0.variance"]}]
    return {
        name: _streamed(client, systems("plain")[name], [rows(RING)], tunings=bodies)["tunings"]
        for name in ("kf", "etkf")
    }


def driven(client):
    """Typed equations with an input, and a sensor of a logarithm."""
    spec = {
        "model": {
            "kind": "equations",
            "tendencies": {"storage": "rain - k * storage"},
            "parameters": {"k": 0.3},
            "inputs": ["rain"],
        },
        "prior": {"mean": 5, "variance": 0.2},
        "model_error": {"variance": 0.01},
        "sensors": [{"kind": "direct", "variance": 0.05, "transform": "log"}],
        "estimate": {"k": {"variance": 0.1, "transform": "log"}},
    }
    draw = noise(2)
    batch = [
        {"time": time, "sensor": sensor, "value": level + draw()}
        for time in range(1, 9)
        for sensor, level in (("rain", 1.5), ("storage", 5))
    ]
    forecasts = [{"until": 12, "every": 2, "inputs": {"rain": [1, 0, 3, 0]}, "quantiles": [0.1]}]
    return {
        name: _streamed(client, spec | {"method": METHODS[name]}, [batch], forecasts=forecasts)
        for name in ("kf", "etkf")
    }


def segmented(client):
    """Long enough for several segments, with a late row in the middle one."""
    system = systems("bias-sensor-uniform")["kf-linear"]
    every = [row for row in rows(system, 2500) if row["sensor"] == "x0"]
    stream, late = Stream(client, system), every.pop(1500)
    batches = [stream.send(batch) for batch in (every[:1200], every[1200:], [late])]
    forecast = with_files(client, stream.forecast(steps=1700, quantiles=[]))
    return {"batches": batches, "diagnostics": stream.get("diagnostics"), "forecast": forecast}


def _cycle(time, members=8):
    draw = noise(time)
    forecast = [[round(i + draw(), 3) for i in range(SIZE)] for _ in range(members)]
    observed = [{"index": i, "value": i + 0.5 + draw(), "variance": 0.3} for i in (0, 2, 3)]
    observed.append({"location": 4.5, "value": 4.5 + 4 * draw(), "variance": 0.2})
    return {"forecast": forecast, "observations": observed, "grid": {"kind": "ring"}}


_3DVAR = {"kind": "3dvar", "background": {"kind": "fixed", "variance": 0.3}}
_ETKF = {"method": METHODS["etkf"]}
ANALYSES = {
    **{name: {"method": method} for name, method in FILTERS.items() if name != "kf"},
    "none": {"method": {"kind": "none"}},
    "3dvar": {"method": _3DVAR},
    "inflated": {"method": METHODS["etkf"] | {"inflation": INFLATIONS["all"], "rotate": True}},
    "checked": _ETKF | {"quality_control": {"max_sigma": 1.5}, "bounds": {"x": {"lower": 0.2}}},
}
EXTERNAL = ANALYSES | {
    **{f"bias-{e}": _ETKF | bias(e, variance=0.05) for e in ("state", "output")},
    **{f"separate-{e}": _ETKF | bias(e, separate={"gamma": 0.2}) for e in ("state", "output")},
    "known": _ETKF | bias("state", variance=0),
    "local-bias": {"method": METHODS["letkf"]} | bias("state", variance=0.05),
    "parameter": _ETKF | {"estimate": {"drag": {"mean": 1, "variance": 0.1, "transform": "log"}}},
    "memory": _ETKF | {"model_error": systems("memory-exponential")["etkf"]["model_error"]},
}


def _members(fields):
    return 1 if fields["method"]["kind"] == "3dvar" else 8


def analysed(client, fields):
    """Once inline and once from a file."""
    body = fields | _cycle(1, _members(fields))
    inline = job(client, "/v1/analyses", body)
    body["forecast_file"] = upload(client, np.array(body.pop("forecast")))
    return {"inline": inline, "file": job(client, "/v1/analyses", body)}


def external(client, fields):
    """Three cycles. The last brings a late row, and is retracted and sent again."""
    stream = Stream(client, fields | {"model": {"kind": "external"}})
    batches = [_cycle(time, _members(fields)) | {"time": time} for time in (1, 2, 3)]
    batches[-1]["observations"].append({"time": 1, "index": 1, "value": 1, "variance": 1})
    found = {"batches": [with_files(client, stream.send(batch)) for batch in batches]}
    found["retraction"] = result_of(stream.retract(stream.last_batch))
    return found | {"again": with_files(client, stream.send(batches[-1]))} | held(stream)


def _table(header, lines):
    return "\n".join([header, *(",".join(map(str, line)) for line in lines)]).encode()


def nile(client, spec):
    return _streamed(
        client,
        spec,
        [NILE_CSV],
        forecasts=[{"steps": 5}],
        reanalyses=[{"method": {"kind": "ks"}}],
        tunings=[{"fit": ["model_error.variance", "sensors.0.variance"], "surface": 3}],
    )


def sandy(client, spec):
    draw, lines = noise(3), []
    for step in range(60):
        tide, surge = abs(step - 30) / 40, step / 100 + draw() / 100
        level = "-" if step == 20 else round(tide + surge, 3)
        lines.append(["2012/10/28", f"{step // 10:02}:{step % 10 * 6:02}", tide, level])
    table = _table("Date,Time (GMT),Predicted (m),Verified (m)", lines)
    return _streamed(client, spec, [table], forecasts=[{"steps": 2, "offsets": {"gauge": [1, 2]}}])


def seoul(client, spec):
    draw, start = noise(4), date(2013, 6, 30)
    lines = [
        [station, start + timedelta(day), round(28 + 3 * draw(), 1), round(27 + draw(), 2)]
        for day in (0, 1, 2, 3, 300, 301)
        for station in range(1, 26)
    ]
    return _streamed(client, spec, [_table("station,Date,Next_Tmax,LDAPS_Tmax_lapse", lines)])


def lynx_hare(client, spec):
    """Euler's steps of the same equations at other parameters, with noise."""
    draw, hare, lynx, lines = noise(5), 30.0, 4.0, []
    for year in range(1900, 1906):
        lines.append([year, round(lynx * (1 + draw() / 5), 1), round(hare * (1 + draw() / 5), 1)])
        for _ in range(100):
            hare += (0.55 - 0.028 * lynx) * hare / 100
            lynx += (0.024 * hare - 0.8) * lynx / 100
    return _streamed(client, spec, [_table("Year,Lynx,Hare", lines)], forecasts=[{"steps": 2}])
