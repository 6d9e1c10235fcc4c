"""Finding the top of a log-likelihood, and its width, without derivatives.

It may be rough, as an ensemble's is, and minus infinity where a run blows up. So a simplex climbs
it, and then a parabola is fitted over a distance at which the fall is well above the roughness.
"""

from collections.abc import Callable
from itertools import combinations, product

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaincinv

from da_engine.core.arrays import Floats, Mask
from da_engine.results.tuned import Peak

Terms = Callable[[Floats, int], Floats]
"""From a position and a seed's number to the log-likelihood of each block of the record."""
Height = Callable[[Floats], float]
"""From a position to the whole log-likelihood."""

_LEAPS = (1, 2, 4, 8)
_RESTARTS, _NEWTON_STEPS = 4, 4
_WIDEST = 16.0
"""A side that has not fallen within this distance is taken to be level."""
_ROUGH_TOLERANCE, _SMOOTH_TOLERANCE = 0.25, 0.01
"""The gain in log-likelihood that is worth another step."""
_FALL_AT_95 = 1.92
"""At the ends of a 95% interval: 1.96^2 / 2."""
_SLIGHT_FALL = 0.005
"""Of a smooth log-likelihood, a tenth of a standard deviation from its top."""
_SEEDS = 3


def _climb(height: Height, start: Floats, tolerance: float) -> tuple[Floats, bool]:
    """The top, and whether it was reached. A simplex stalls on a plateau, so leaps along each
    axis come before and after it."""

    def depth(position: Floats) -> float:
        return min(-height(position), 1e300)

    best, size, converged = start, len(start), False
    # On a rough surface a simplex never settles, so it gets a short run that counts as enough.
    is_rough = tolerance >= 0.1
    for restart in range(_RESTARTS):
        before = depth(best)
        for axis in np.eye(size):
            for sign in (1, -1):
                origin = best
                for leap in _LEAPS:
                    trial = origin + sign * leap * axis
                    if depth(trial) < depth(best) - tolerance:
                        best = trial
                    elif depth(trial) > depth(best) + 2:
                        break
        if restart and converged and depth(best) == before:
            return best, True
        options = {
            "initial_simplex": best + np.vstack([np.zeros(size), np.eye(size) / 2]),
            "xatol": 0.1,
            "fatol": tolerance,
            "maxfev": 20 * size if is_rough else 40 * size * (size + 1),
            "adaptive": size > 2,
        }
        found = minimize(depth, best, method="Nelder-Mead", options=options)
        best, converged = found.x, bool(found.success) or is_rough
    return best, converged and depth(best) > before - 0.5


def find_peak(terms: Terms, start: Floats, is_random: bool) -> Peak:
    """Maximise a log-likelihood. A random one is averaged over a few seeds near the top."""
    tolerance = _ROUGH_TOLERANCE if is_random else _SMOOTH_TOLERANCE
    position, converged = _climb(_of_seed(terms, 0), start, tolerance)
    seeds = range(_SEEDS if is_random else 1)

    def blocks(at: Floats) -> Floats:
        return np.asarray(np.mean([terms(at, seed) for seed in seeds], axis=0))

    def height(at: Floats) -> float:
        return float(blocks(at).sum())

    fall = _SLIGHT_FALL
    if is_random:
        position = _step_uphill(height, position)
        roughness = np.linalg.norm(blocks(position + 0.003) - blocks(position)) / np.sqrt(2)
        fall = float(np.clip(10 * np.nan_to_num(roughness), 1, 10))
    # A step to a parabola's top is at most this many widths, and may lose this much by chance.
    longest, slack = (1, fall / 2) if is_random else (10, 0)
    for iteration in range(_NEWTON_STEPS):
        widths = np.array([_width(height, position, axis, fall) for axis in np.eye(len(start))])
        curved = np.isfinite(widths)
        axes = np.eye(len(start))[curved] * widths[curved, None]
        scores, curvature = _parabola(blocks, position, axes)
        spread = _inverse(curvature, 0.02 if is_random else 1e-4)
        step = np.nan_to_num(spread, posinf=0) @ scores.sum(axis=1)
        gain = step @ scores.sum(axis=1) / 2
        trial = position + step / max(abs(step).max(initial=0) / longest, 1) @ axes
        if iteration == _NEWTON_STEPS - 1 or height(trial) < height(position) - slack:
            break
        position = trial
        if gain < fall / 10:
            break
    covariance, widening = np.full((len(start),) * 2, np.nan), np.ones(len(start))
    covariance[np.ix_(curved, curved)] = spread * np.outer(widths[curved], widths[curved])
    widening[curved] = _sandwich(spread, scores, is_random)
    if is_random:
        # Beside a cliff the top is wherever the filter happens to lose its way. No parabola shows
        # that, but other seeds have their tops elsewhere.
        tops = [_climb(_of_seed(terms, seed), position, tolerance)[0] for seed in range(_SEEDS + 2)]
        scatter = np.mean((np.array(tops) - position) ** 2, axis=0)
        widening = np.sqrt(np.fmax(widening**2, scatter / covariance.diagonal()))
    reach = np.full((len(start), 2, 2), np.nan)
    for k, side in product(np.flatnonzero(~curved).tolist(), (0, 1)):
        axis = (2 * side - 1) * np.eye(len(start))[k]
        reach[k, :, side], partners = _profile(height, position, axis, axes)
        if partners.any():
            on_ridge = np.append(k, np.flatnonzero(curved)[partners])
            covariance[on_ridge, on_ridge] = np.inf
    return Peak(position, covariance, widening, curved, reach, converged)


def _of_seed(terms: Terms, seed: int) -> Height:
    return lambda position: float(terms(position, seed).sum())


def _profile(height: Height, at: Floats, axis: Floats, others: Floats) -> tuple[Floats, Mask]:
    """Where along the axis the height is down by 1/2 and by `_FALL_AT_95`, with the `others`
    making up what they can. Also those of them that make up nearly all of it."""
    top, partners = height(at), np.zeros(len(others), dtype=bool)
    far = _distance_to(height, at, axis, top - _FALL_AT_95)
    units = others / np.linalg.norm(others, axis=1, keepdims=True)
    moved = np.zeros(len(others))
    for turn in range(2 if len(others) and np.isfinite(far) else 0):
        edge = at + far * axis

        def along(shift: Floats, edge: Floats = edge) -> float:
            return height(edge + shift @ units)

        moved = _climb(along, moved, 0.1)[0]
        if turn == 0 and along(moved) > top - 0.5:
            partners = abs(moved) > abs(moved).max() / 10
        origin = at + moved @ units
        far = np.fmax(far, _distance_to(height, origin, axis, top - _FALL_AT_95, far))
    near = _distance_to(height, at, axis, top - 0.5)
    return at @ abs(axis) + axis.sum() * np.array([near, far]), partners


def _step_uphill(height: Height, position: Floats) -> Floats:
    """Step uphill from one seed's best, which may lie where another seed's filter diverges."""
    axes = np.vstack([np.eye(len(position)), -np.eye(len(position))])
    for length in (0.25, 0.25, 0.5, 0.5, 1, 1):
        best = max([position, *(position + length * axes)], key=height)
        if height(best) < height(position) + 1 and np.isfinite(height(best)):
            break
        position = best
    return position


def _width(height: Height, at: Floats, axis: Floats, fall: float) -> float:
    """The distance at which the mean fall of the two sides is about `fall`; NaN on a plateau."""
    top, width, short, long = height(at), 0.25, 0.0, np.inf
    for _ in range(12):
        mean = top - (height(at + width * axis) + height(at - width * axis)) / 2
        if fall / 2 < mean < 3 * fall:
            break
        short, long = (width, long) if mean < fall else (short, width)
        if short >= _WIDEST or long < 1.3 * short:
            width = long
            break
        guess = width * np.clip(np.sqrt(fall / max(mean, 1e-300)), 0.05, 4)
        width = min(guess, _WIDEST) if short < guess < long else np.sqrt(short * long)
    # A variance that the record would sooner have at zero falls on one side only.
    far = max(width, _WIDEST)
    if width > 0.2 and (
        np.isinf(width) or max(height(at + s * far * axis) for s in (-1, 1)) > top - 0.1
    ):
        return np.nan
    return width


def _distance_to(height: Height, at: Floats, axis: Floats, level: float, near: float = 0) -> float:
    """How far along the axis the height is down to `level`, by bisection; NaN if nowhere."""
    far = 4 * _WIDEST
    if height(at + far * axis) > level:
        return np.nan
    for _ in range(11):
        middle = (near + far) / 2
        near, far = (middle, far) if height(at + middle * axis) > level else (near, middle)
    return (near + far) / 2


def _parabola(
    blocks: Callable[[Floats], Floats], at: Floats, axes: Floats
) -> tuple[Floats, Floats]:
    """Each block's slope (k, blocks) and the whole's curvature (k, k), in units of the axes."""
    top = blocks(at)

    def fall(axis: Floats) -> float:
        return float((2 * top - blocks(at + axis) - blocks(at - axis)).sum())

    scores = np.array([(blocks(at + axis) - blocks(at - axis)) / 2 for axis in axes])
    curvature = np.diag([fall(axis) for axis in axes])
    for i, j in combinations(range(len(axes)), 2):
        mixed = fall((axes[i] + axes[j]) / 2) - fall((axes[i] - axes[j]) / 2)
        curvature[i, j] = curvature[j, i] = mixed
    return np.nan_to_num(scores.reshape(len(axes), len(top)), posinf=0, neginf=0), curvature


def _inverse(curvature: Floats, flat: float) -> Floats:
    """Invert a curvature, with an infinite variance for each coordinate that is on a ridge."""
    if not np.isfinite(curvature).all() or (curvature.diagonal() <= 0).any():
        return np.diag(np.full(len(curvature), np.inf))
    scale = np.sqrt(np.outer(curvature.diagonal(), curvature.diagonal()))
    values, vectors = np.linalg.eigh(curvature / scale)
    firm = values > flat
    inverse = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T / scale
    on_ridge = (vectors[:, ~firm] ** 2).sum(axis=1) > 0.01
    inverse[on_ridge, on_ridge] = np.inf
    return np.asarray(inverse)


def _sandwich(spread: Floats, scores: Floats, is_random: bool) -> Floats:
    """The factor on each sd by the sandwich estimate, from the scatter of the blocks' slopes.
    Unlike the curvature alone, it holds for a wrong likelihood: heavy tails, or an ensemble's."""
    if (count := scores.shape[1]) < 4:
        return np.ones(len(spread))
    pulls = np.nan_to_num(spread, posinf=0) @ scores
    ratio = count * pulls.var(axis=1, ddof=1) / spread.diagonal()
    # An exact likelihood is trusted unless the record speaks against it.
    # A chi-squared's 99.9% point. scipy.stats has it too, but is slow to load.
    beyond = 1 if is_random else 2 * gammaincinv((count - 1) / 2, 0.999) / (count - 1)
    return np.sqrt(np.where(ratio > beyond, ratio, 1))
