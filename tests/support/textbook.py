"""An augmented Kalman filter built by hand from dense matrices, to check the engine against."""

from dataclasses import dataclass, field
from math import factorial

import numpy as np
from scipy.linalg import block_diag

STEPS = [1, 2, 5, 6, 9, 13, 14, 20]
"""The observed steps: some follow each other, and some have a gap."""


@dataclass
class Problem:
    """x <- M x + G (tendency bias) + state bias; y = H (x + output bias) + sensor bias."""

    model: dict
    M: np.ndarray
    G: np.ndarray | None
    H: np.ndarray
    q: float = 0.02
    r: float = 0.3
    values: np.ndarray = field(init=False)

    def __post_init__(self):
        self.m, self.n = self.H.shape
        self.values = 1 + np.random.default_rng(0).normal(size=(len(STEPS), self.m))
        self.mean = np.linspace(-1, 1, self.n)

    def system(self, bias, method=None):
        return {
            "model": self.model,
            "prior": {"mean": self.mean.tolist(), "variance": 0.7},
            "model_error": {"variance": self.q},
            "sensors": [
                {"kind": "linear", "name": f"s{i}", "weights": row.tolist(), "variance": self.r}
                for i, row in enumerate(self.H)
            ],
            "bias": bias,
            "method": method or {"kind": "kf"},
        }

    def observations(self):
        return [
            {"time": step * self.model.get("dt", 1), "sensor": f"s{i}", "value": value}
            for step, row in zip(STEPS, self.values.tolist(), strict=True)
            for i, value in enumerate(row)
        ]


def ring(q=0.02):
    """Five variables on a ring, of which three sensors read mostly 0, 2 and 3."""
    M = 0.7 * np.eye(5) + 0.25 * np.roll(np.eye(5), 1, axis=0)
    H = np.array([[1, 0.2, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 2, -0.5]])
    return Problem(
        {"kind": "linear", "matrix": M.tolist(), "grid": {"kind": "ring"}}, M, None, H, q
    )


def oscillator(q=0.02, dt=0.1):
    """For a linear equation, a step of RK4 is the exponential's series up to the fourth power."""
    A = np.array([[0, 1], [-2, -0.5]])
    G = sum(dt**k * np.linalg.matrix_power(A, k - 1) / factorial(k) for k in range(1, 5))
    H = np.array([[1, 0], [0.5, 1]])
    return Problem({"kind": "oscillator", "dt": dt}, np.eye(2) + A @ G, G, H, q)


class Augmented:
    """z = (x, b1, b2, ...) steps by F, is observed by C, and is reported by T."""

    def __init__(self, problem, biases):
        n, self.problem = problem.n, problem
        parts = [_Bias(problem, bias) for bias in biases]
        self.F = block_diag(problem.M, *(part.persistence for part in parts))
        self.z = np.concatenate([problem.mean, *(part.mean for part in parts)])
        self.P = block_diag(0.7 * np.eye(n), *(part.prior for part in parts))
        self.Q = block_diag(problem.q * np.eye(n), *(part.noise("step") for part in parts))
        self.Qa = block_diag(np.zeros((n, n)), *(part.noise("analysis") for part in parts))
        self.T, by_sensor = np.eye(len(self.z)), np.zeros((problem.m, len(self.z)))
        start = n
        for bias, part in zip(biases, parts, strict=True):
            at = slice(start, start := start + len(part.mean))
            matrix = {"output": self.T, "sensor": by_sensor}.get(bias["enters"], self.F)
            effect = problem.G @ part.shape if bias["enters"] == "tendency" else part.shape
            matrix[: len(effect), at] = effect
        self.C = problem.H @ self.T[:n] + by_sensor
        self.R = problem.r * np.eye(problem.m)

    def run(self, steps):
        for _ in range(steps):
            self.z, self.P = self.F @ self.z, self.F @ self.P @ self.F.T + self.Q

    def analyse(self, y):
        """Returns the log density of y."""
        S, d = self.C @ self.P @ self.C.T + self.R, y - self.C @ self.z
        K = self.P @ self.C.T @ np.linalg.inv(S)
        self.z, self.P = self.z + K @ d, self.P - K @ S @ K.T
        return log_density(d, S)

    def report(self):
        return self.T @ self.z, np.sqrt(np.abs(np.diag(self.T @ self.P @ self.T.T)))

    def filter(self):
        """The reported means and standard deviations, and the log-likelihood."""
        reports, total = [], 0
        for gap, y in zip(np.diff([0, *STEPS]), self.problem.values, strict=True):
            self.run(gap)
            self.P = self.P + self.Qa
            total += self.analyse(y)
            reports.append(self.report())
        return *np.swapaxes(reports, 0, 1), total


def log_density(d, S):
    return -(d @ np.linalg.solve(S, d) + np.linalg.slogdet(2 * np.pi * S)[1]) / 2


def reported(analyses):
    """The means and standard deviations of the state and all estimates, side by side."""
    parts = [analyses, *analyses.estimates.values()]
    return np.hstack([part.mean for part in parts]), np.hstack([part.sd for part in parts])


class _Bias:
    def __init__(self, problem, bias):
        on_sensors = bias["enters"] == "sensor"
        targets = np.eye(problem.m if on_sensors else problem.n)
        places = abs(problem.H).argmax(axis=1) if on_sensors else np.arange(problem.n)
        chosen = [int(name[1:]) for name in bias.get("sensors", ())] or slice(None)
        self.shape, places = targets[:, chosen], places[chosen]
        if (shape := bias.get("shape", "per_variable")) != "per_variable":
            rows = [[1] * len(places)] if shape == "uniform" else shape["basis"]
            self.shape = self.shape @ np.transpose(rows)
        ones = np.ones(self.shape.shape[1])
        self._bias, self._correlation = bias, np.diag(ones)
        if stated := bias.get("correlation"):
            chord = problem.n / np.pi * abs(np.sin(np.pi * (places - places[:, None]) / problem.n))
            z = chord / stated["length"]
            self._correlation = np.exp(-z) * (1 + z if stated["kind"] == "soar" else 1)
        self.mean = ones * bias.get("mean", 0)
        self.persistence = np.diag(ones * bias.get("persistence", 1))
        self.prior = bias.get("covariance") or self._scaled(bias["variance"])

    def noise(self, every):
        applies = self._bias.get("every", "step") == every
        return applies * self._scaled(self._bias.get("noise_variance", 0))

    def _scaled(self, variance):
        sd = np.sqrt(variance) * np.ones(len(self._correlation))
        return self._correlation * np.outer(sd, sd)
