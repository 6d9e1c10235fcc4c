"""Write diffuse_reference.json, with statsmodels' exact diffuse smoother. It needs statsmodels."""

import json
from pathlib import Path

import numpy as np

PATH = Path(__file__).with_name("diffuse_reference.json")
# A level, its slope, a cycle of four seasons, and an error with memory: only the last is proper.
MATRIX = [
    [1, 1, 0, 0, 0, 0],
    [0, 1, 0, 0, 0, 0],
    [0, 0, -1, -1, -1, 0],
    [0, 0, 1, 0, 0, 0],
    [0, 0, 0, 1, 0, 0],
    [0, 0, 0, 0, 0, 0.6],
]
NOISE, WEIGHTS, ERROR, LAST_VARIANCE = [0.1, 0.001, 0.01, 0, 0, 0.2], [1, 0, 1, 0, 0, 1], 0.3, 0.5


def main():
    from statsmodels.tsa.statespace.initialization import Initialization
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    steps = np.arange(24)
    y = 315 + 0.4 * steps + 3 * np.cos(np.pi * steps / 2) + np.random.default_rng(0).normal(size=24)
    y = np.where(np.isin(steps, [1, 4, 15]), np.nan, y.round(2))
    smoother = KalmanSmoother(k_endog=1, k_states=6)
    smoother.bind(y.copy())
    smoother["design"], smoother["obs_cov"] = [WEIGHTS], [[ERROR]]
    smoother["transition"], smoother["selection"] = MATRIX, np.eye(6)
    smoother["state_cov"] = np.diag(NOISE)
    start = Initialization(6)
    start.set((0, 5), "diffuse")
    start.set(5, "known", constant=[0], stationary_cov=[[LAST_VARIANCE]])
    smoother.initialize(start)
    found = smoother.smooth()
    reference = {
        "values": [None if np.isnan(value) else value for value in y],
        "log_likelihood": found.llf,
        "mean": found.smoothed_state.T.tolist(),
        "variance": found.smoothed_state_cov.diagonal().tolist(),
    }
    PATH.write_text(json.dumps(reference) + "\n")


if __name__ == "__main__":
    main()
