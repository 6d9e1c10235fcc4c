"""The compiled loop of the global ETKF and EnKF, for a model of compiled kernels.

A belief is the members, and the normal numbers that are still to be used, in the order in which
`Filter.assimilate` would draw them.
"""

from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.methods.compiled.base import CompiledLoop
from da_engine.methods.compiled.cycle import Notes, Pair, Readings, run_cycles
from da_engine.methods.record import Record
from da_engine.models.runge_kutta import RungeKutta
from da_engine.models.runge_kutta.fixed import fixed_steps
from da_engine.numerics.compiling import add_row, compiled, helper, inlined
from da_engine.numerics.gram import gram, square_root_weights, stochastic_weights, suits_gram
from da_engine.numerics.mixing import mix_whole, rotation_of, suits_rotation_matrix
from da_engine.numerics.moments import (
    centre,
    column_means,
    fill_moments,
    mean_and_spread,
    scale_anomalies,
)
from da_engine.spec.methods import EnsembleMethodSpec
from da_engine.state.affine import Affine, applied, applied_to_changes
from da_engine.state.beliefs import Ensemble
from da_engine.state.operator import ObservationOperator

MOST_COLUMNS, MOST_MEMBERS = 256, 128


class _Dynamics(NamedTuple):
    """`System.advance` and its noise. A part that the system lacks has a matrix without rows."""

    kernel: int
    scheme: Floats
    is_map: bool
    dt: float
    start_time: float
    n: int
    parameters: Affine
    forcing: Affine
    finish: Affine
    step_noise: Affine
    analysis_noise: Affine


class _Analysis(NamedTuple):
    is_stochastic: bool
    factor: float
    rotates: bool


class _Setup(NamedTuple):
    dynamics: _Dynamics
    analysis: _Analysis
    members: Floats
    """(T, K, N) to be filled with the analyses."""


class EnsembleLoop(CompiledLoop):
    _belief: Ensemble

    def __init__(self, belief: Ensemble, analysis: _Analysis) -> None:
        super().__init__(belief, len(belief.members))
        self._analysis, self._memory = analysis, np.empty(0)

    @classmethod
    def of(
        cls,
        belief: Ensemble,
        spec: EnsembleMethodSpec,
        update: Literal["stochastic", "square_root"],
    ) -> Self | None:
        system, (count, size) = belief.system, belief.members.shape
        can_run = (
            isinstance(system.model, RungeKutta)
            and system.model.has_fixed_step
            and system.is_affine_around_model
            and size <= MOST_COLUMNS
            and count <= MOST_MEMBERS
            and spec.inflation.is_factor_alone
            and (not spec.rotate or suits_rotation_matrix(count, size))
        )
        analysis = _Analysis(update == "stochastic", float(spec.inflation.factor), spec.rotate)
        return cls(belief, analysis) if can_run else None

    def suits(self, operator: ObservationOperator) -> bool:
        return super().suits(operator) and suits_gram(self._rows, len(operator.rows))

    def _run(self, readings: Readings, notes: Notes, record: Record) -> int:
        belief, rng = self._belief, self._belief.rng
        draws, before = self._draws(readings), rng.bit_generator.state
        white, members = self._buffers(draws.sum(), len(readings.steps))
        rng.standard_normal(out=white)
        setup = _Setup(self._dynamics, self._analysis, members)
        done = _cycles((belief.members.copy(), white), setup, readings, notes)
        if done < len(members):
            # The cycles that are left must draw what they would have drawn without this call.
            rng.bit_generator.state = before
            rng.standard_normal(draws[:done].sum())
        if done:
            belief.members = members[done - 1].copy()
            record.note_members(readings.steps[:done].tolist(), members[:done])
        return done

    def _buffers(self, draws: int, cycles: int) -> tuple[Floats, Floats]:
        """Room for the normal numbers and the members. Fresh memory would add a third in time."""
        shape = self._belief.members.shape
        needed = draws + cycles * shape[0] * shape[1]
        if len(self._memory) < needed:
            self._memory = np.empty(needed)
        return self._memory[:draws], self._memory[draws:needed].reshape(cycles, *shape)

    def _draws(self, readings: Readings) -> Ints:
        """How many normal numbers each cycle takes."""
        plan, count, analysis = self._system.plan, self._rows, self._analysis
        a_cycle = count * (plan.analysis_noise.rank + analysis.is_stochastic * len(readings.sd))
        a_cycle += analysis.rotates * count * (count - 1) // 2
        gaps = np.diff(readings.steps, prepend=readings.start)
        return np.asarray(gaps * count * plan.step_noise.rank + a_cycle)

    @cached_property
    def _dynamics(self) -> _Dynamics:
        system, plan, step = self._system, self._system.plan, self._belief.step
        assert isinstance(system.model, RungeKutta)
        origin, axes = np.zeros((1, plan.size)), np.eye(plan.size)
        drive, change = system.drive(origin, step), system.drive_change(origin, step, axes)
        forcing = finish = Affine.of(np.empty((0, 0)))
        if len(drive.forcing):
            matrix = change.forcing if len(change.forcing) else np.zeros((plan.size, plan.n))
            forcing = Affine.of(matrix, drive.forcing[0])
        parameters = Affine.of(change.parameters, drive.parameters[0])
        if system.has_more_than_model:
            system.finish_step(origin, axes, *system.state_bias(origin, step, axes))
            finish = Affine.of(axes, origin[0])
        noises = Affine.of(plan.step_noise.root), Affine.of(plan.analysis_noise.root)
        stepping = system.model.kernels.value, *system.model.stepping, float(system.time(0))
        return _Dynamics(*stepping, plan.n, parameters, forcing, finish, *noises)


@compiled
def _cycles(first: Pair, setup: _Setup, readings: Readings, notes: Notes) -> int:
    return run_cycles(first, setup, readings, notes, _advance, _observe, _analyse, _note, _mean_of)[
        0
    ]


@inlined
def _advance(belief: Pair, setup: _Setup, step: int, is_observed: bool) -> tuple[Pair, bool]:
    (E, white), dynamics = belief, setup.dynamics
    is_finite = _run_model(E, dynamics, step)
    if len(dynamics.finish.matrix):
        E = applied(dynamics.finish, E)
    white = _disturb(E, dynamics.step_noise, white)
    if is_observed:
        white = _disturb(E, dynamics.analysis_noise, white)
    return (E, white), is_finite


@inlined
def _observe(belief: Pair, sensors: Affine) -> Pair:
    return mean_and_spread(applied(sensors, belief[0]))


@inlined
def _analyse(belief: Pair, setup: _Setup, t: int, d: Floats, Y: Floats) -> tuple[Pair, float]:
    (E, white), (K, N), C = belief, belief[0].shape, gram(Y)
    if not len(C):
        return belief, np.nan
    is_stochastic, factor, rotates = setup.analysis
    if is_stochastic:
        perturbations, white = _centred(white, K, len(d))
        weights, misfit = stochastic_weights(C, d, Y, perturbations)
    else:
        weights, misfit = square_root_weights(C, d, Y)
    mix_whole(E, weights)
    if factor != 1:
        scale_anomalies(E, np.full(N, factor))
    if rotates:
        mix_whole(E, rotation_of(white, K))
        white = white[K * (K - 1) // 2 :]
    _copy_columns(setup.members[t], E, N)
    return (E, white), misfit


@inlined
def _mean_of(belief: Pair) -> Floats:
    return column_means(belief[0]).reshape(1, -1)


@helper
def _run_model(E: Floats, dynamics: _Dynamics, step: int) -> bool:
    """Take one step of the model alone. False if it overflows."""
    kernel, scheme, is_map, dt, start_time, n = dynamics[:6]
    X, none = np.empty((len(E), n)), E[:0]
    P = applied(dynamics.parameters, E)
    F = applied(dynamics.forcing, E) if len(dynamics.forcing.matrix) else none
    _copy_columns(X, E, n)
    time, steps = start_time + step * dt, 1
    finite = fixed_steps(kernel, kernel, scheme, is_map, dt, time, steps, X, P, F, none, none, none)
    _copy_columns(E, X, n)
    return finite == steps


@helper
def _disturb(E: Floats, noise: Affine, white: Floats) -> Floats:
    """Add noise to the members. Returns the normal numbers that are left."""
    if len(noise.matrix):
        draws, white = _centred(white, len(E), len(noise.matrix))
        changes = applied_to_changes(noise, draws)
        for k in range(len(E)):
            add_row(E, k, 1.0, changes, k, 0)
    return white


@helper
def _centred(white: Floats, count: int, size: int) -> tuple[Floats, Floats]:
    """The next (count, size) numbers, less their mean, and those that are left."""
    taken = white[: count * size].reshape(count, size)
    centre(taken)
    return taken, white[count * size :]


@helper
def _note(moments: Floats, row: int, report: Affine, belief: Pair) -> None:
    values = applied(report, belief[0])
    fill_moments(values, 0, moments.shape[2], moments[0, row], moments[1, row])


@helper
def _copy_columns(target: Floats, source: Floats, count: int) -> None:
    for k in range(len(target)):
        for j in range(count):
            target[k, j] = source[k, j]
