"""The covariance B of a static background: stated, or taken from the model's climate."""

import dataclasses
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial.distance import cdist

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import BlowUp, InputError
from da_engine.covariances.covariance import Covariance, Dense, Noise
from da_engine.covariances.uncertainties import covariance_of, falloff
from da_engine.geometry.layout import Layout
from da_engine.numerics.neighbours import NeighbourRoot
from da_engine.plan import Plan
from da_engine.plan.variational import DENSE_BACKGROUND, field_errors, is_like_a_prior
from da_engine.spec.system import SystemSpec
from da_engine.spec.variational import ClimatologicalBackground, FixedBackground
from da_engine.state.system import System

_UNCORRELATED = 1e3
"""A distance, in correlation lengths, that keeps levels independent."""
_BATCH_VALUES = 1_000_000


@dataclass(frozen=True, eq=False)
class FieldCovariance(Covariance):
    """A covariance of independent fields. Only a root of each is known, not an inverse."""

    fields: tuple[tuple[Ints, Covariance | NeighbourRoot], ...] = ()
    """The variables of each field that is correlated, and the root of its correlation."""

    def color(self, white: Floats) -> Floats:
        rows = white.copy()
        for variables, root in self.fields:
            rows[:, variables] = root.color(white[:, variables])
        return rows * self.sd

    def color_adjoint(self, rows: Floats) -> Floats:
        white = rows * self.sd
        for variables, root in self.fields:
            white[:, variables] = root.color_adjoint(white[:, variables])
        return white

    def _correlate(self, rows: Floats, exponent: float) -> Floats:
        raise NotImplementedError


def static_background(plan: Plan, stated: FixedBackground | ClimatologicalBackground) -> Noise:
    """The prior, with B in place of the state's own covariance."""
    if isinstance(stated, ClimatologicalBackground):
        B = _climatology(_HashedSpec(plan.spec.model_dump_json(), plan.spec))
    else:
        B = _fixed(stated, plan.layout)
    terms = [source for source in plan.prior.sources if source[0].start >= plan.n]
    return Noise(((slice(0, plan.n), B), *terms), plan.size)


def _fixed(stated: FixedBackground, layout: Layout) -> Covariance:
    if is_like_a_prior(stated, layout):
        return covariance_of(stated, layout.size, layout)
    sd, fields = np.empty(layout.size), list[tuple[Ints, Covariance | NeighbourRoot]]()
    for field, error, variance in field_errors(stated, layout):
        level, point = np.nonzero(field.variables >= 0)
        variables = field.variables[level, point]
        sd[variables] = np.sqrt(variance[variables])
        if not error.correlation or not sd[variables].any():
            continue
        assert layout.space is not None
        height = _UNCORRELATED * level
        if error.vertical_length and field.levels is not None:
            height = layout.positions[variables, -1] / error.vertical_length
        across = layout.space.embed(field.points[point]) / error.correlation.length
        points = np.column_stack([across, height])
        unit = error.correlation.model_copy(update={"length": 1.0})
        if len(points) > DENSE_BACKGROUND:
            fields.append((variables, NeighbourRoot(unit, points)))
        else:
            correlation = Dense(falloff(unit, cdist(points, points)))
            fields.append((variables, Covariance(np.ones(len(points)), correlation)))
    return FieldCovariance(sd, fields=tuple(fields))


@dataclass(frozen=True)
class _HashedSpec:
    """A spec that a cache can recognise by its text."""

    text: str
    spec: SystemSpec = dataclasses.field(compare=False)


@lru_cache(maxsize=4)
def _climatology(hashed: _HashedSpec) -> Covariance:
    """B from a free run. It depends on the spec alone, so no checkpoint has to hold it.

    That is why the plan is made anew: each copy in a bank has one with other settings.
    """
    plan = Plan(hashed.spec)
    stated = getattr(plan.spec.method, "background", None)
    assert isinstance(stated, ClimatologicalBackground)
    try:
        with np.errstate(all="ignore"):
            covariance = stated.factor * _free_run_covariance(plan, stated)
    except BlowUp as blow_up:
        raise InputError(
            "method.background",
            f"the model has no climate: its free run overflowed at step {blow_up.step}. Use the "
            "kind fixed",
        ) from None
    variances = covariance if stated.correlation else covariance.diagonal()
    scale = plan.prior.sources[0][1].variances + plan.prior_mean[: plan.n] ** 2
    if not np.isfinite(variances).all() or (variances <= 1e-16 * scale).all():
        raise InputError(
            "method.background",
            "the model has no climate: its free run comes to rest, or grows without limit. Give "
            "it model_error, or use the kind fixed",
        )
    if stated.correlation is None:
        return Covariance.from_matrix(covariance)
    shaped = FixedBackground(
        kind="fixed", variance=variances.tolist(), correlation=stated.correlation
    )
    return _fixed(shaped, plan.layout)


def _free_run_covariance(plan: Plan, stated: ClimatologicalBackground) -> Floats:
    """The covariance of a run from a draw of the prior; its diagonal, if given a correlation."""
    system, rng, n = System(plan), np.random.default_rng([plan.spec.seed, 4]), plan.n
    z = plan.prior_mean[None].copy()
    z[:, :n] += plan.prior.sources[0][1].sample(rng, 1)
    blocks = [term.block for term in plan.terms]
    sources = tuple(source for source in plan.step_noise.sources if source[0] not in blocks)
    error = dataclasses.replace(plan.step_noise, sources=sources)

    def advance(step: int) -> Floats:
        system.advance(z, step, 1)
        error.add(z, rng.standard_normal((1, error.rank)))
        system.constrain(z)
        return np.array(z[0, :n])

    for step in range(stated.spin_up):
        advance(step)
    # Sums are taken about a state of the run, so that a large mean costs no digits.
    origin, total = z[0, :n].copy(), np.zeros(n)
    squares = np.zeros(n if stated.correlation else (n, n))
    steps, batch = range(stated.spin_up, stated.spin_up + stated.steps), max(_BATCH_VALUES // n, 1)
    for first in range(0, len(steps), batch):
        X = np.array([advance(step) for step in steps[first : first + batch]]) - origin
        total += X.sum(axis=0)
        squares += (X * X).sum(axis=0) if stated.correlation else X.T @ X
    of_mean = total**2 if stated.correlation else np.outer(total, total)
    return (squares - of_mean / len(steps)) / (len(steps) - 1)
