"""Model error that is correlated in time (Ren 2022), carried in the augmented state.

The error of a step is the real part of w, where w <- a w + sqrt(1 - |a|^2) e. Both parts of e are
white with the covariance Q, so the error keeps the covariance Q, and Re(a^lag) is its correlation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError, unknown_name
from da_engine.covariances.covariance import Covariance
from da_engine.plan.terms import ParameterTerm, parameter_term
from da_engine.spec.uncertainty import ExponentialMemory, MemorySpec
from da_engine.spec.unknowns import Estimate

PREFIX = "model_error.memory."
"""Of the names, in `estimate`, of the memory's settings."""
_RANGES = {
    "timescale": (0.0, np.inf),
    "decay": (0.0, 1.0),
    "frequency": (0.0, 0.5),
    "lag1": (-1.0, 1.0),
    "lag2": (-1.0, 1.0),
}
_NUDGE = 1e-6
_ALMOST_ONE = 1 - 1e-9

Complexes = NDArray[np.complex128]


def settings_of(spec: MemorySpec) -> dict[str, float]:
    """The settings that can be estimated. The correlations `lag1` and `lag2` replace others."""
    own: dict[str, float] = spec.model_dump(exclude={"kind"})
    a = complex(multiplier(own))
    if isinstance(spec, ExponentialMemory):
        return own | {"lag1": a.real}
    return own | {"lag1": a.real, "lag2": (a * a).real}


def multiplier(values: Mapping[str, Any]) -> Complexes:
    """The multiplier a of these settings, or of the nearest ones that a process can have."""
    if "lag1" in values:
        lag1 = values["lag1"]
        a = lag1 + 1j * np.sqrt(np.maximum(lag1**2 - values.get("lag2", 1), 0))
        return np.asarray(a / np.maximum(abs(a), 1))
    if "timescale" in values:
        return np.asarray(np.exp(-1 / np.maximum(values["timescale"], 1e-3)) + 0j)
    return np.asarray(values["decay"] * np.exp(2j * np.pi * values["frequency"]))


def memory_parameter(name: str, spec: Estimate, memory: MemorySpec, column: int) -> ParameterTerm:
    """The term of an estimated setting. It has a column only if estimated by augmentation."""
    setting, usual = name.removeprefix(PREFIX), settings_of(memory)
    if setting not in usual:
        raise InputError("", unknown_name(f"setting of {memory.kind} memory", setting, usual))
    lowest, highest = (0.0, 1.0) if "timescale" in usual and setting == "lag1" else _RANGES[setting]
    if spec.lower is not None and not lowest <= spec.lower < highest:
        raise InputError("lower", f"must be from {lowest:g} to below {highest:g}")
    if spec.upper is not None and not lowest < spec.upper <= highest:
        raise InputError("upper", f"must be above {lowest:g} and at most {highest:g}")
    ends = {"lower": max(spec.ends[0], lowest), "upper": min(spec.ends[1], highest)}
    term = parameter_term(name, spec.model_copy(update=ends), column, -1, usual[setting])
    if spec.by == "augmentation":
        return term
    if setting.startswith("lag"):
        raise InputError(
            "by", f"must be augmentation for {setting}; by likelihood, estimate {next(iter(usual))}"
        )
    if spec.noise_variance:
        raise InputError("noise_variance", "has no effect by likelihood: the value is constant")
    return replace(term, block=None)


@dataclass(frozen=True, eq=False)
class Memory:
    """The remembered error w. Its columns hold the real part, then any imaginary part.

    Where a is known, the noise of a step goes straight into w and into the state. Where a is
    estimated by augmentation, each member scales the noise in its own way. So e has columns too,
    drawn a step ahead, and to a method the noise is still additive.
    """

    Q: Covariance
    values: Mapping[str, float]
    """The settings, as stated or at their prior means."""
    augmented: tuple[ParameterTerm, ...]
    """Those that each member has its own value of."""
    first: int
    """The first of its columns."""

    @classmethod
    def of(
        cls, spec: MemorySpec, Q: Covariance, terms: list[ParameterTerm], first: int
    ) -> "Memory":
        values, named = spec.model_dump(exclude={"kind"}), {_setting(term) for term in terms}
        if lags := named - values.keys():
            if both := named - lags:
                raise InputError(
                    f"estimate.{PREFIX}{min(lags)}", f"stands in for {min(both)}; estimate one"
                )
            values = {k: v for k, v in settings_of(spec).items() if k not in values}
        values |= {_setting(term): term.natural(term.mean).item() for term in terms}
        return cls(Q, values, tuple(term for term in terms if term.block), first)

    def given(self, values: Mapping[str, float]) -> "Memory":
        """The same memory with other values for some settings, named by their paths."""
        changes = {name.removeprefix(PREFIX): value for name, value in values.items()}
        return replace(self, values={**self.values, **changes})

    @cached_property
    def carried(self) -> list[slice]:
        """The columns of w."""
        swings = "frequency" in self.values or "lag2" in self.values
        return self._blocks(self.first, 2 if swings else 1)

    @cached_property
    def fresh(self) -> list[slice]:
        """The columns of e, if it has any."""
        return self._blocks(self.carried[-1].stop, len(self.carried) if self.augmented else 0)

    @property
    def stop(self) -> int:
        return self.first + self.Q.size * len(self.carried + self.fresh)

    @property
    def anchors(self) -> Ints:
        return np.arange(self.stop - self.first) % self.Q.size

    @property
    def prior(self) -> list[tuple[slice, Covariance]]:
        return [(block, self.Q) for block in (*self.carried, *self.fresh)]

    @property
    def noise(self) -> tuple[list[tuple[slice, Covariance]], slice | None]:
        """The sources of a step's noise, and the columns that echo the first: see `Noise`."""
        if self.augmented:
            return [(block, self.Q) for block in self.fresh], None
        renewed = Covariance(self.Q.sd * np.sqrt(max(1 - abs(self._a) ** 2, 0)), self.Q.correlation)
        if not renewed.sd.any():
            return [], None
        real, *imaginary = self.carried
        return [(block, renewed) for block in (slice(0, self.Q.size), *imaginary)], real

    def advance(self, Z: Floats, dZ: Floats | None = None) -> None:
        """Add the error to the state, in place; with dZ, Z is one state."""
        a, share = self._coefficients(Z)
        if dZ is not None:
            change = self._next(dZ, a, share)
            for term in self.augmented:
                change = change + dZ[:, term.block] * self._slope(Z, term)
            self._store(dZ, change)
        self._store(Z, self._next(Z, a, share))

    def adjoint(self, z: Floats, W: Floats) -> None:
        """The transpose of what `advance` does to dZ."""
        a, share = self._coefficients(z)
        gradient = _joined(W, self.carried) + W[:, : self.Q.size]
        for term in self.augmented:
            W[:, term.block] += (gradient @ self._slope(z, term).conj().T).real
        _split(np.conj(a) * gradient, W, self.carried)
        _split(share * gradient, W, self.fresh)

    @cached_property
    def _a(self) -> complex:
        a = complex(multiplier(self.values))
        return a if len(self.carried) == 2 else a.real

    def _coefficients(self, Z: Floats, nudged: ParameterTerm | None = None, by: float = 0) -> Any:
        """The multiplier a and the share of e, for each row of Z."""
        if not self.augmented:
            return self._a, 0.0
        own = {_setting(t): t.natural(Z[:, t.block] + by * (t is nudged)) for t in self.augmented}
        a = multiplier({**self.values, **own})
        share = np.sqrt(1 - np.minimum(abs(a), _ALMOST_ONE) ** 2)
        return a if len(self.carried) == 2 else a.real, share

    def _next(self, Z: Floats, a: Any, share: Any) -> Any:
        w = a * _joined(Z, self.carried)
        if self.fresh:
            w += share * _joined(Z, self.fresh)
        return w

    def _slope(self, z: Floats, term: ParameterTerm) -> Any:
        """The derivative (1, n) of the next w, by a central difference of its two coefficients."""
        above, below = (self._coefficients(z, term, by) for by in (_NUDGE, -_NUDGE))
        return self._next(z, above[0] - below[0], above[1] - below[1]) / (2 * _NUDGE)

    def _store(self, Z: Floats, w: Any) -> None:
        _split(w, Z, self.carried)
        Z[:, : self.Q.size] += w.real
        for block in self.fresh:
            Z[:, block] = 0

    def _blocks(self, first: int, count: int) -> list[slice]:
        n = self.Q.size
        return [slice(first + k * n, first + (k + 1) * n) for k in range(count)]


def _setting(term: ParameterTerm) -> str:
    return term.name.removeprefix(PREFIX)


def _joined(Z: Floats, blocks: list[slice]) -> Any:
    return Z[:, blocks[0]] + 1j * Z[:, blocks[1]] if len(blocks) == 2 else Z[:, blocks[0]]


def _split(w: Any, Z: Floats, blocks: list[slice]) -> None:
    for block, part in zip(blocks, ("real", "imag"), strict=False):
        Z[:, block] = getattr(w, part)
