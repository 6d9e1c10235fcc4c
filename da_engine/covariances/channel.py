"""Errors of a channel's streamfunction that keep its boundary conditions.

The walls are mirrors. Eddies change sign in them, so that nothing flows through a wall; the zonal
mean keeps its sign, so that no circulation is added along one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct, dst

from da_engine.core.arrays import Floats
from da_engine.core.errors import InputError
from da_engine.covariances.covariance import Correlation, powers
from da_engine.covariances.meshes import Falloff, filtered, in_blocks, level_correlation
from da_engine.geometry.layout import Layout
from da_engine.geometry.space import Channel

_LONGEST = 4
"""In widths of the channel."""
_REACH = 40
"""In lengths: where every kind of correlation is lost in rounding."""


def channel_correlation(
    layout: Layout, falloff: Falloff, length: float, between_levels: float
) -> Correlation:
    """The correlation of a channel's whole state, which is levels by y by x."""
    (field,), space = layout.fields, layout.space
    assert isinstance(space, Channel)
    assert field.mesh
    width = field.points[-1, 1]
    if length > _LONGEST * width:
        raise InputError(
            "correlation.length",
            f"must be at most {_LONGEST} times the channel's width of {width:g}; an error that "
            "is the same everywhere would move nothing",
        )
    if length < (spacing := field.points[1, 0]) / 10:
        raise InputError(
            "correlation.length",
            f"has no effect, as the points are {spacing:g} apart; give it in the units of model.dx",
        )
    ny, nx = field.mesh
    along = space.embed(field.points[:nx])
    return _Mirrored(
        chords=np.linalg.norm(along - along[0], axis=1),
        y=field.points[::nx, 1],
        falloff=falloff,
        images=int(_REACH * length / (2 * width)) + 1,
        among_levels=level_correlation(np.arange(layout.size // (nx * ny)), between_levels),
    )


@dataclass(frozen=True, eq=False)
class _Mirrored(Correlation):
    """A correlation by images, 1 on the centre line. It is singular, as a wall moves as a whole."""

    chords: Floats
    """(nx,) from the first point of a row to each."""
    y: Floats
    falloff: Falloff
    images: int
    """How many pairs of reflections count, on each side."""
    among_levels: Floats

    @cached_property
    def _modes(self) -> tuple[list[Floats], list[Floats], Floats]:
        """The bases of the eddies and of the zonal mean, and the variances (levels, ny, nx).

        Those of the mean stand at zonal wavenumber 0.
        """
        nx, ny = len(self.chords), len(self.y)
        shifts = 2 * self.y[-1] * np.arange(-self.images, self.images + 1)
        by_lag = sum(self.falloff(np.hypot(self.chords, self.y[:, None] + s)) for s in shifts)
        by_wave = np.fft.fft(by_lag).real
        spectrum = np.zeros((ny, nx))
        spectrum[:-2] = dct(by_wave, 1, axis=0)[1:-1]
        # The last two modes are the walls themselves, where eddies have no variance.
        sines = np.zeros((ny, ny))
        sines[1:-1, :-2], sines[0, -2], sines[-1, -1] = dst(np.eye(ny - 2), 1, norm="ortho"), 1, 1
        angles = 2 * np.pi * (np.outer(np.arange(nx), np.arange(nx)) % nx) / nx
        waves = (np.cos(angles) + np.sin(angles)) / np.sqrt(nx)

        rows, there_and_back = np.arange(ny), np.append(by_wave[:, 0], by_wave[-2::-1, 0])
        direct, mirrored = abs(rows - rows[:, None]), rows + rows[:, None]
        spectrum[:, 0], profiles = np.linalg.eigh(there_and_back[direct] + there_and_back[mirrored])
        centre = profiles[ny // 2] ** 2 @ spectrum[:, 0]
        centre += sines[ny // 2] ** 2 @ spectrum[:, 1:].sum(axis=1)
        weights, vertical = np.linalg.eigh(self.among_levels)
        variances = np.maximum(np.multiply.outer(weights, spectrum * nx / centre), 0)
        return [vertical, sines, waves], [vertical, profiles], variances

    @property
    def eigenvalues(self) -> Floats:
        return self._modes[2].ravel()

    def power(self, rows: Floats, exponent: float) -> Floats:
        eddy_bases, mean_bases, variances = self._modes
        gains = powers(variances, exponent)

        def apply(block: Floats) -> Floats:
            fields = block.reshape(-1, *gains.shape)
            mean = fields.mean(axis=3)
            fields = filtered(fields - mean[..., None], eddy_bases, gains)
            fields += filtered(mean, mean_bases, gains[..., 0])[..., None]
            return fields.reshape(block.shape)

        return in_blocks(rows, apply)
