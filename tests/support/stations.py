"""Stations whose errors depend on predictors, and a textbook Kalman filter for them."""

import numpy as np

from tests.support.conditioning import condition

PREDICTORS = ["wind", "cloud"]
CENTRE, SCALE = np.array([5.0, 0.5]), np.array([2.0, 0.25])


def regression(name, variance, *, given=True, per_sensor=False, **more):
    shape = {"kind": "regression", "predictors": PREDICTORS, "per_sensor": per_sensor}
    if given:
        shape |= {"centre": CENTRE.tolist(), "scale": SCALE.tolist()}
    return {"name": name, "enters": "sensor", "shape": shape, "variance": variance, **more}


def network(stations, *bias, noise=0.01, **fields):
    """A drifting level at each station, which one sensor of variance 0.5 reads."""
    return {
        "model": {"kind": "linear", "variables": [f"s{i}" for i in range(stations)]},
        "prior": {"mean": 0, "variance": 1},
        "model_error": {"variance": noise} if noise else None,
        "sensors": [{"kind": "direct", "variance": 0.5}],
        "bias": list(bias),
        "method": {"kind": "kf"},
    } | fields


def readings(stations, days, seed=0, silent=0.2, gaps=0.1):
    """Values of 0.3 wind - 2 cloud and noise. Some stations are silent, some predictors missing."""
    rng, rows = np.random.default_rng(seed), []
    for day in days:
        for station in np.flatnonzero(rng.random(stations) >= silent):
            x = CENTRE + SCALE * rng.normal(size=2)
            known = {n: v for n, v in zip(PREDICTORS, x, strict=True) if rng.random() >= gaps}
            value = x @ [0.3, -2] + 0.7 * rng.normal()
            rows.append({"time": day, "sensor": f"s{station}", "value": value, "predictors": known})
    return rows


def textbook(stations, rows, *, level, shared, own, centre=CENTRE, scale=SCALE):
    """Filter the levels, the shared coefficients and the stations' own, with a full covariance.

    Each of the three is a prior variance and a daily one. Gives the last mean and sd in the
    predictors' units, and the log-likelihood.
    """
    sizes = [stations, 2, 2 * stations]
    P, Q = (np.diag(np.repeat(each, sizes)) for each in zip(level, shared, own, strict=True))
    mean, total, last = np.zeros(len(P)), 0.0, 0
    for day in sorted({row["time"] for row in rows}):
        today = [row for row in rows if row["time"] == day]
        H = np.zeros((len(today), len(P)))
        for h, row in zip(H, today, strict=True):
            x = [row["predictors"].get(n, c) for n, c in zip(PREDICTORS, centre, strict=True)]
            station = int(row["sensor"][1:])
            first = stations + 2 + 2 * station
            h[station] = 1
            h[stations : stations + 2] = h[first : first + 2] = (x - centre) / scale
        y, R = np.array([row["value"] for row in today]), 0.5 * np.eye(len(today))
        mean, P, density = condition(mean, P + (day - last) * Q, H, R, y)
        P, total, last = (P + P.T) / 2, total + density, day
    units = np.append(np.ones(stations), np.tile(scale, stations + 1))
    return mean / units, np.sqrt(P.diagonal()) / units, total


def last_report(result):
    """The last means and sds of `assimilate`: the variables, then every estimate."""
    parts = [result, *result.estimates.values()]
    return np.hstack([p.mean[-1] for p in parts]), np.hstack([p.sd[-1] for p in parts])
