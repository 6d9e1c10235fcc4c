"""The index of points against the distances between every pair."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from da_engine.geometry.space import Cartesian, Channel, Ring, Sphere
from da_engine.numerics.nearby import Nearby, in_compact_order


def straight(a, b):
    return np.linalg.norm(a[:, None] - b, axis=2)


def wrapping(a, b):
    apart = abs(a[:, None] - b)
    apart[..., 0] = np.minimum(apart[..., 0] % 10, -apart[..., 0] % 10)
    return np.linalg.norm(apart, axis=2)


def great_circle(a, b):
    (lat1, lon1), (lat2, lon2) = np.radians(a).T[:, :, None], np.radians(b).T
    across = np.cos(lat1) * np.cos(lat2) * np.sin((lon2 - lon1) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(np.sin((lat2 - lat1) / 2) ** 2 + across))


SPACES = {
    "line": (Cartesian(), straight, [0], [10], 1),
    "plane, far from the origin": (Cartesian(), straight, [1e6, 0], [1e6 + 10, 3], 1),
    "five dimensions": (Cartesian(), straight, [0] * 5, [1, 5, 2, 4, 3], 2),
    "ring": (Ring(10), wrapping, [-10], [20], 1),
    "channel": (Channel(10), wrapping, [-10, 0], [20, 8], 1),
    "sphere": (Sphere(), great_circle, [-90, -180], [90, 360], 2000),
}


@pytest.mark.parametrize("scale", [1e-9, 1, 4, 100])
@pytest.mark.parametrize("name", SPACES)
def test_every_point_within_the_radius_is_found_once_at_its_distance(name, scale):
    space, distances, low, high, radius = SPACES[name]
    places, points = np.random.default_rng(0).uniform(low, high, (2, 150, len(low)))
    points, radius = points[points[:, 0] < np.median(points[:, 0])], radius * scale
    places[0] = points[0]
    nearby = Nearby(space, points, radius)
    ends, near, arc = nearby.of(places)
    found = np.zeros((len(places), len(points)))
    np.add.at(found, (np.arange(150).repeat(np.diff(ends)), near), (1 + arc) * (arc <= radius))
    expected = distances(places, points)
    assert_allclose(found, (1 + expected) * (expected <= radius), rtol=1e-7)
    assert (nearby.candidates(places) >= np.diff(ends)).all()


def test_nothing_is_near_where_there_are_no_points():
    ends, near, _ = Nearby(Sphere(), np.empty((0, 2)), 100).of(np.zeros((2, 2)))
    assert (ends.tolist(), len(near)) == ([0, 0, 0], 0)


def test_a_compact_order_takes_short_steps_through_scattered_places():
    places = np.random.default_rng(0).uniform(0, 100, (10_000, 2))
    order = in_compact_order(places)
    assert sorted(order) == list(range(10_000))
    assert np.linalg.norm(np.diff(places[order], axis=0), axis=1).mean() < 2
