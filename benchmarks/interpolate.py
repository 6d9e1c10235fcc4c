"""Processor time to interpolate 100,000 locations on global grids of a million points."""

import time

import numpy as np

from da_engine.core.arrays import Floats
from da_engine.geometry.interpolation import interpolation
from da_engine.geometry.layout import Field
from da_engine.geometry.space import Sphere


def on_earth(directions: Floats) -> Floats:
    x, y, z = directions.T
    return np.degrees(np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))


def main() -> None:
    rng, side, count = np.random.default_rng(0), 1000, 100_000
    locations = np.column_stack([on_earth(rng.normal(size=(count, 3))), np.full(count, np.nan)])
    axes = np.linspace(-89.9, 89.9, side), np.arange(side) * 360 / side
    regular = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    tilt = np.array([[0.8, 0, 0.6], [0, 1, 0], [-0.6, 0, 0.8]])
    grids = {
        "regular": (regular, (side, side)),
        "curvilinear": (on_earth(Sphere().embed(regular) @ tilt), (side, side)),
        "unstructured": (on_earth(rng.normal(size=(side**2, 3))), None),
    }
    for name, (points, mesh) in grids.items():
        field = Field(name, points, np.arange(len(points))[None], mesh=mesh)
        start = time.process_time()
        interpolation(Sphere(), field, locations, len(points))
        print(f"{name:>12}: {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    main()
