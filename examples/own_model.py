"""Cycle a model of your own through Undrift, and learn its bias. Start `undrift serve` first.

The model here is Lorenz-96 with too little forcing, and a second run stands in for nature.
"""

import io
import sys

import httpx
import numpy as np

SIZE, MEMBERS, DT, ERROR_SD = 40, 20, 0.05, 0.3
STREAM = {
    "model": {"kind": "external", "dt": DT, "grid": {"kind": "ring"}},
    "sensors": [{"kind": "direct", "variance": ERROR_SD**2}],
    "bias": [{"name": "drift", "enters": "state", "shape": "uniform", "variance": 0.01}],
    "method": {"kind": "letkf", "localization": {"radius": 12}, "inflation": {"factor": 1.04}},
}


def run_model(x: np.ndarray, forcing: float) -> np.ndarray:
    def tendency(x: np.ndarray) -> np.ndarray:
        return (np.roll(x, -1, -1) - np.roll(x, 2, -1)) * np.roll(x, 1, -1) - x + forcing

    k1 = tendency(x)
    k2 = tendency(x + DT / 2 * k1)
    k3 = tendency(x + DT / 2 * k2)
    return x + DT / 6 * (k1 + 2 * k2 + 2 * k3 + tendency(x + DT * k3))


def analyse(
    client: httpx.Client, stream: str, time: float, members: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, dict]:
    """One cycle: the forecast goes up, and the members to restart from come down."""
    np.save(forecast := io.BytesIO(), members)
    file = client.post("/v1/files", content=forecast.getvalue()).raise_for_status().json()["id"]
    observations = [{"index": index, "value": value} for index, value in enumerate(values)]
    batch = {"time": time, "forecast_file": file, "observations": observations}
    job = client.post(f"{stream}/batches?wait=300", json=batch).raise_for_status().json()
    if job["status"] != "succeeded":
        sys.exit(f"The batch is {job['status']}: {job['error']}")
    client.delete(f"/v1/files/{file}")
    analysis = client.get(job["result"]["files"]["analysis"]["url"]).content
    return np.load(io.BytesIO(analysis)), job["result"]


def pipeline(client: httpx.Client, spec: dict, cycles: int = 60) -> tuple[float, dict]:
    """The mean error of the second half of the analyses, and the last estimates."""
    stream = client.post("/v1/streams", json=spec).raise_for_status().headers["location"]
    rng, errors = np.random.default_rng(0), []
    nature = rng.normal(size=SIZE)
    for _ in range(200):
        nature = run_model(nature, forcing=8)
    members = nature + rng.normal(size=(MEMBERS, SIZE))
    for cycle in range(1, cycles + 1):
        nature, members = run_model(nature, forcing=8), run_model(members, forcing=6)
        values = nature + ERROR_SD * rng.normal(size=SIZE)
        members, result = analyse(client, stream, cycle * DT, members, values)
        errors.append(np.sqrt(np.mean((result["mean"] - nature) ** 2)))
    return float(np.mean(errors[cycles // 2 :])), result["estimates"]


if __name__ == "__main__":
    url = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000"
    with httpx.Client(base_url=url, timeout=310) as client:
        try:
            error, estimates = pipeline(client, STREAM)
        except httpx.ConnectError:
            sys.exit(f"{url} does not answer. Start `undrift serve` first.")
        print(f"RMSE {error:.3f}; bias per cycle {estimates['drift']['mean'][0]:.3f} (truth 0.1)")
        print(f"RMSE {pipeline(client, STREAM | {'bias': []})[0]:.3f} without the bias term")
