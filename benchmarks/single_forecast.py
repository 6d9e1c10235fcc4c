"""3D-Var of one forecast on a global grid, and how well its sparse B keeps a correlation.

OPENBLAS_NUM_THREADS=1 python benchmarks/single_forecast.py
"""

import resource
import time

import numpy as np
from scipy.spatial.distance import cdist

from da_engine.covariances.uncertainties import falloff
from da_engine.geometry.layout import Field, Layout
from da_engine.geometry.space import Sphere
from da_engine.numerics.neighbours import NeighbourRoot
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.spec.system import SystemSpec
from da_engine.spec.uncertainty import Correlation
from da_engine.workflows.analyse import analyse_forecast


def accuracy(kind: str) -> None:
    """The largest error of any correlation, on 80 by 60 cells with lengths of 1 to 30 cells."""
    grid, worst = np.mgrid[:80.0, :60.0].reshape(2, -1).T, 0.0
    picked = (np.arange(len(grid)) == np.arange(0, len(grid), 37)[:, None]).astype(float)
    for length in (1, 3, 10, 30):
        root = NeighbourRoot(stated := Correlation(kind=kind, length=length), grid)
        error = root.color(root.color_adjoint(picked)) - falloff(stated, cdist(grid[::37], grid))
        worst = max(worst, abs(error).max())
    print(f"| {kind} | {worst:.3f} |")


def analysis(degrees: float, count: int) -> None:
    points = np.mgrid[-90 + degrees / 2 : 90 : degrees, 0:360:degrees].reshape(2, -1).T
    n, rng = len(points), np.random.default_rng(0)
    background = {"kind": "fixed", "variance": 1, "correlation": {"kind": "soar", "length": 300}}
    spec = SystemSpec(
        model={"kind": "external"}, method={"kind": "3dvar", "background": background}
    )
    plan = Plan(spec, Layout(Sphere(), (Field("x", points, np.arange(n)[None]),)))
    area = np.cos(np.radians(points[:, 0]))
    seen = rng.choice(n, count, replace=False, p=area / area.sum())
    values = np.sin(np.radians(5 * points[seen])).sum(axis=1) + rng.normal(0, 0.5, count)
    rows = Observations.of(count, 2, index=seen, value=values, variance=np.full(1, 0.25))
    began = time.process_time()
    (report,) = analyse_forecast(plan, None, np.zeros((1, n)), rows).record.windows
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    assert report.converged
    print(f"| {n:,} | {count:,} | {report.iterations} | {seconds:.1f} | {peak / 1e3:.0f} |")


if __name__ == "__main__":
    print("| Correlation | Largest error |\n|---|---|")
    for name in ("exponential", "soar", "gaussian"):
        accuracy(name)
    print(
        "\n| Points | Observations | Iterations | CPU s | Process peak, MB |\n|---|---|---|---|---|"
    )
    for spacing in (1, 0.5, 0.25):
        analysis(spacing, 10_000)
