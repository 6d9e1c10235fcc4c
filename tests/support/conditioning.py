"""A linear Gaussian problem, solved by conditioning the joint distribution of all its steps."""

import numpy as np
from scipy.stats import multivariate_normal


def condition(mean, P, H, R, y):
    """The posterior mean and covariance, and the log density of y."""
    S = H @ P @ H.T + R
    K = np.linalg.solve(S, H @ P).T
    return mean + K @ (y - H @ mean), P - K @ H @ P, multivariate_normal(H @ mean, S).logpdf(y)


class RandomProblem:
    """Four variables on a ring, at irregular times, each time through another set of sensors."""

    n = 4

    def __init__(self, seed, every=None, steps=(0, 1, 2, 6, 7, 15)):
        rng, n = np.random.default_rng(seed), self.n
        self.every, self.steps = every, steps
        self.M = 0.98 * np.linalg.qr(rng.normal(size=(n, n)))[0]
        self.mean = rng.normal(size=n)
        self.P, self.Q, R = (A @ A.T / 8 for A in rng.normal(size=(3, n, 8)))
        self.H = np.vstack([np.eye(n), rng.normal(size=n), [0.25, 0, 0, 0.75]])
        self.R = np.diag([0, 0, 0, 0, 0.5, 0.3])
        self.R[:n, :n] = R
        self.rows, self.seen = [], []
        for step in steps:
            for number in rng.permutation(6)[: rng.integers(1, 7)].tolist():
                value, offset = rng.normal(size=2)
                name = ["x0", "x1", "x2", "x3", "sum", "gauge"][number]
                time = 10 + (step + rng.uniform(-0.4, 0.4)) / 2
                self.rows.append({"time": time, "sensor": name, "value": value, "offset": offset})
                self.seen.append((step, number, value - offset))

    def system(self, method):
        error = {"covariance": self.Q.tolist(), "every": self.every} if self.every else None
        grid = {"kind": "ring"}
        return {
            "model": {"kind": "linear", "matrix": self.M.tolist(), "dt": 0.5, "grid": grid},
            "clock": {"start": 10},
            "prior": {"mean": self.mean.tolist(), "covariance": self.P.tolist()},
            "model_error": error,
            "sensors": [
                {"kind": "direct", "covariance": self.R[: self.n, : self.n].tolist()},
                {"kind": "linear", "name": "sum", "weights": self.H[4].tolist(), "variance": 0.5},
                {"kind": "point", "name": "gauge", "location": 3.25, "variance": 0.3},
            ],
            "method": method,
        }

    def solution(self, at):
        """The mean and covariance at step `at` given all values until then, and their density."""
        # Each state is a linear function of the start and of every dose of noise.
        n, noisy = self.n, {None: (), "step": range(at + 1), "analysis": (*self.steps, at)}
        maps = [np.eye(n, n * (at + 1))]
        for step in range(1, at + 1):
            dose = np.eye(n, n * (at + 1), n * step) * (step in noisy[self.every])
            maps.append(self.M @ maps[-1] + dose)
        mean, P = np.append(self.mean, np.zeros(n * at)), np.kron(np.eye(at + 1), self.Q)
        P[:n, :n] = self.P
        step, number, y = map(np.array, zip(*(r for r in self.seen if r[0] <= at), strict=True))
        H = np.array([self.H[i] @ maps[s] for s, i in zip(step, number, strict=True)])
        R = self.R[np.ix_(number, number)] * (step == step[:, None])
        mean, P, density = condition(mean, P, H, R, y)
        return maps[at] @ mean, maps[at] @ P @ maps[at].T, density
