"""The one rule that makes a published experiment small."""

from copy import deepcopy

CYCLES, WINDOWS, LONGEST = 6, 2, 100
_MOST = {
    "replicates": 2,
    "spin_up": 20,
    "forecast_steps": 10,
    "nx": 12,
    "ny": 7,
    "length": 62_500,
    "members": 50,
    "twin_samples": 20,
    "window": LONGEST,
}


def shrunk(body):
    """It keeps every run, both ends of each sweep, and a few cycles or windows.

    That is also too short for a chaotic model to make much of a rounding error.
    """
    body = _capped(deepcopy(body))
    runs, truth = [body, *body.get("runs", [])], body["truth"]
    intervals = [truth.get("observe_every", 1)]
    for sweep in (run.get("sweep", {}) for run in runs):
        for path, values in sweep.items():
            sweep[path] = values[:: max(len(values) - 1, 1)]
        intervals += sweep.get("truth.observe_every", [])
    window = max(run.get("method", {}).get("window", 1) for run in runs)
    interval = max(intervals)
    wanted = min(max(CYCLES * interval, WINDOWS * window), max(LONGEST, 2 * interval))
    steps = min(truth["steps"], wanted)
    body["burn_in"] = body.get("burn_in", 0) * steps // truth["steps"]
    truth["steps"] = steps
    if truth.get("model", {}).get("kind") == "lorenz96_two_scale":
        truth["spin_up"] = 0  # its fast scale forgets its start within a few steps
    if "leads" in body:
        body["leads"], body["burn_in"] = [interval], min(body["burn_in"], steps // 2)
    return body


def _capped(part):
    if isinstance(part, list):
        return [_capped(each) for each in part]
    if isinstance(part, dict):
        if part.get("kind") == "qg":
            part = {"nx": _MOST["nx"], "ny": _MOST["ny"]} | part
        if part.get("kind") == "climatological":
            part = part | {"steps": LONGEST // 2, "spin_up": _MOST["spin_up"]}
        if part.get("observation_error") == "estimated":
            part = {"twin_samples": _MOST["twin_samples"]} | part
        return {
            name: min(each, _MOST[name]) if name in _MOST else _capped(each)
            for name, each in part.items()
        }
    return part
