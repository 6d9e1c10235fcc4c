"""Covariances as operators on the rows of an array."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from da_engine.core.arrays import Floats

_BLOCK_VALUES, _FEWEST_ROWS = 2_000_000, 8
"""How much noise is coloured at a time."""


class Correlation(ABC):
    """A correlation matrix, known through its spectrum."""

    @property
    @abstractmethod
    def eigenvalues(self) -> Floats: ...

    @abstractmethod
    def power(self, rows: Floats, exponent: float) -> Floats:
        """rows @ C^exponent."""


@dataclass(frozen=True, eq=False)
class Circulant(Correlation):
    """The correlation of evenly spaced points on a ring, applied by FFT."""

    first_row: Floats

    @cached_property
    def eigenvalues(self) -> Floats:
        return np.maximum(np.fft.fft(self.first_row).real, 0)

    def power(self, rows: Floats, exponent: float) -> Floats:
        size = len(self.first_row)
        spectrum = np.fft.rfft(rows) * powers(self.eigenvalues[: size // 2 + 1], exponent)
        return np.fft.irfft(spectrum, size)


@dataclass(frozen=True, eq=False)
class Dense(Correlation):
    matrix: Floats

    @cached_property
    def _decomposition(self) -> tuple[Floats, Floats]:
        values, vectors = np.linalg.eigh(self.matrix)
        return np.maximum(values, 0), vectors

    @property
    def eigenvalues(self) -> Floats:
        return self._decomposition[0]

    @cached_property
    def least_eigenvalue(self) -> float:
        """The smallest eigenvalue, for checks. They run with BLAS on any number of threads, which
        would change the last bits of a decomposition that was kept for the run."""
        return float(np.linalg.eigvalsh(self.matrix)[0])

    def power(self, rows: Floats, exponent: float) -> Floats:
        values, vectors = self._decomposition
        return (rows @ vectors * powers(values, exponent)) @ vectors.T


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance diag(sd) C diag(sd), where C is the identity if there is no correlation."""

    sd: Floats
    correlation: Correlation | None = None
    stated: Floats | None = None
    """The variances as they were given, since squaring `sd` changes their last digit."""

    @classmethod
    def from_variances(
        cls, variances: Floats, correlation: Correlation | None = None
    ) -> "Covariance":
        return cls(np.sqrt(variances), correlation, variances)

    @classmethod
    def from_matrix(cls, matrix: Floats) -> "Covariance":
        sd = np.sqrt(np.diag(matrix))
        scale = np.where(sd > 0, sd, 1)
        correlation = matrix / scale / scale[:, None]
        np.fill_diagonal(correlation, 1)
        return cls(sd, Dense(correlation), np.diag(matrix))

    @property
    def size(self) -> int:
        return len(self.sd)

    @cached_property
    def variances(self) -> Floats:
        return self.sd**2 if self.stated is None else self.stated

    @cached_property
    def log_determinant(self) -> float:
        total = 2 * np.log(self.sd).sum()
        if self.correlation:
            total += np.log(powers(self.correlation.eigenvalues, -1) ** -1).sum()
        return float(total)

    def color(self, white: Floats) -> Floats:
        """Give rows (K, size) of unit covariance this covariance."""
        return self._correlate(white, 0.5) * self.sd

    def color_adjoint(self, rows: Floats) -> Floats:
        return self._correlate(rows * self.sd, 0.5)

    def whiten(self, rows: Floats) -> Floats:
        """The inverse of `color`; every sd must be positive."""
        return self._correlate(rows / self.sd, -0.5)

    def whiten_adjoint(self, rows: Floats) -> Floats:
        return self._correlate(rows, -0.5) / self.sd

    def multiply(self, rows: Floats) -> Floats:
        """rows (K, size) times the matrix."""
        return self._correlate(rows * self.sd, 1) * self.sd

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """(count, size) draws of mean zero."""
        return self.color(rng.standard_normal((count, self.size)))

    def _correlate(self, rows: Floats, exponent: float) -> Floats:
        return self.correlation.power(rows, exponent) if self.correlation else rows


@dataclass(frozen=True, eq=False)
class Noise:
    """Independent sources of error, each on a block of a longer state."""

    sources: tuple[tuple[slice, Covariance], ...]
    state_size: int
    echo: slice | None = None
    """A second block that gets the first source's draw: an error that is remembered."""

    def __bool__(self) -> bool:
        return bool(self.sources)

    @cached_property
    def rank(self) -> int:
        """How many white numbers one draw takes."""
        return sum(covariance.size for _, covariance in self.sources)

    @cached_property
    def root(self) -> Floats:
        """(rank, N) rows whose outer products sum to the covariance. Dense: for small states."""
        rows = np.zeros((self.rank, self.state_size))
        self.add(rows, np.eye(self.rank))
        return rows

    def from_column(self, first: int) -> "Noise":
        """The same noise, for a state that lacks the columns before `first`."""
        moved = [(slice(at.start - first, at.stop - first), source) for at, source in self.sources]
        assert self.echo is None
        return Noise(tuple(moved), self.state_size - first)

    def add(self, states: Floats, white: Floats) -> None:
        """Colour `white` (K, rank) and add it to `states` (K, N), in place."""
        # A few rows at a time, since colouring makes several copies of what it is given.
        if len(states) > (rows := max(_BLOCK_VALUES // max(self.state_size, 1), _FEWEST_ROWS)):
            for first in range(0, len(states), rows):
                self.add(states[first : first + rows], white[first : first + rows])
            return
        start = 0
        for block, covariance in self.sources:
            draw = covariance.color(white[:, start : start + covariance.size])
            states[:, block] += draw
            if self.echo and start == 0:
                states[:, self.echo] += draw
            start += covariance.size

    def adjoint(self, rows: Floats) -> Floats:
        """(K, N) to (K, rank): the transpose of `add`."""
        blocks = [rows[:, block] for block, _ in self.sources]
        if self.echo:
            blocks[0] = blocks[0] + rows[:, self.echo]
        parts = [
            covariance.color_adjoint(block)
            for block, (_, covariance) in zip(blocks, self.sources, strict=True)
        ]
        return np.hstack(parts) if parts else rows[:, :0]


def powers(eigenvalues: Floats, exponent: float) -> Floats:
    if exponent < 0:
        # A smooth correlation is singular to rounding; the floor keeps its inverse finite.
        eigenvalues = np.maximum(eigenvalues, 1e-12 * eigenvalues.max())
    return np.asarray(eigenvalues**exponent)
