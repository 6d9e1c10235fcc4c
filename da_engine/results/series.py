"""Running sums of many time series, from which their means and their memory can be told.

Memory at long lags shows in the means of blocks. Block j holds the 2j + 1 values from number j^2
on, so blocks lengthen as a series grows, and yet only the open one has to be kept.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.columns import Columns, runs


@dataclass(frozen=True, eq=False)
class SeriesSums(Columns):
    """Running sums, with a row for each series. What too few values cannot tell is NaN."""

    length: Floats
    total: Floats
    squares: Floats
    lagged: Floats
    """The sum of each value times the one before."""
    first: Floats
    last: Floats
    open_block: Floats
    """The sum of the latest block."""
    block_squares: Floats
    """Over the earlier blocks, the square of each one's sum."""
    block_moments: Floats
    """Likewise, each one's sum times its length."""

    @classmethod
    def zeros(cls, count: int) -> Self:
        return cls(*np.zeros((len(fields(cls)), count)))

    def extend(self, row: Ints, values: Floats) -> Floats:
        """Append values, in order of row and then time, in place. Gives each times the last."""
        bounds = runs(row)
        firsts, lasts, rows = bounds[:-1], bounds[1:] - 1, row[bounds[:-1]]
        before = np.roll(values, 1)
        before[firsts] = self.last[rows]
        products = values * before
        position = np.arange(len(row)) + (self.length[rows] - firsts).repeat(np.diff(bounds))
        self._extend_blocks(row, np.floor(np.sqrt(position)), values)
        self.first[rows] = np.where(self.length[rows] == 0, values[firsts], self.first[rows])
        self.last[rows] = values[lasts]
        self.length[rows] += np.diff(bounds)
        self.total[rows] += np.add.reduceat(values, firsts)
        self.squares[rows] += np.add.reduceat(values**2, firsts)
        self.lagged[rows] += np.add.reduceat(products, firsts)
        return products

    def _extend_blocks(self, row: Ints, block: Floats, values: Floats) -> None:
        starts = np.flatnonzero(np.append(True, (row[1:] != row[:-1]) | (block[1:] != block[:-1])))
        row, block, sums = row[starts], block[starts], np.add.reduceat(values, starts)
        bounds = runs(row)
        firsts, lasts, rows = bounds[:-1], bounds[1:] - 1, row[bounds[:-1]]
        was_open, held = self.blocks[rows] - 1, self.open_block[rows]
        goes_on = block[firsts] == was_open
        sums[firsts] += np.where(goes_on, held, 0)
        self.open_block[rows] = sums[lasts]
        sums[lasts], closed = 0, np.where(goes_on, 0, held)
        self.block_squares[rows] += np.add.reduceat(sums**2, firsts) + closed**2
        self.block_moments[rows] += np.add.reduceat(sums * (2 * block + 1), firsts)
        self.block_moments[rows] += closed * (2 * was_open + 1)

    @property
    def blocks(self) -> Floats:
        return np.ceil(np.sqrt(self.length))

    @property
    def mean(self) -> Floats:
        return self.total / self.length

    @property
    def scatter(self) -> Floats:
        """The sum of squares about the mean; zero if it is no more than rounding."""
        scatter = self.squares - self.total * self.mean
        return np.where(scatter > 1e-12 * self.squares, scatter, 0.0)

    @property
    def lagged_scatter(self) -> Floats:
        """`lagged`, of the departures from the mean."""
        ends = 2 * self.total - self.first - self.last
        return self.lagged - self.mean * ends + (self.length - 1) * self.mean**2

    @property
    def long_run_variance(self) -> Floats:
        """The variance of the mean, times the length, as the blocks' sums show it."""
        n, closed = self.length, self.blocks - 1
        open_length = n - closed**2
        squared_lengths = closed * (4 * closed**2 - 1) / 3 + open_length**2
        moments = self.block_moments + self.open_block * open_length
        squares = self.block_squares + self.open_block**2
        about_mean = squares - 2 * self.mean * moments + self.mean**2 * squared_lengths
        return about_mean / (n - squared_lengths / n)

    @property
    def effective_length(self) -> Floats:
        """The number of independent values whose mean would be as certain as this one's.

        It is never more than `length`. The estimate from blocks sees long lags but is noisy, so it
        counts only once either it or the lag-1 correlation shows that there is memory.
        """
        n, scatter = self.length, self.scatter
        freedom = 0.75 * (self.blocks - 1)  # Satterthwaite's, for lengths that grow evenly
        varies = scatter > 0
        rho = np.where(varies, self.lagged_scatter / scatter, 0).clip(0, 1)
        by_blocks = np.where(varies, self.long_run_variance / (scatter / (n - 1)), 1)
        evident = (rho > 2 / np.sqrt(n)) | (by_blocks > 1 + 2 * np.sqrt(2 / freedom))
        memory = np.maximum((1 + rho) / (1 - rho), np.where(evident, by_blocks, 1))
        return np.asarray(np.maximum(n / memory, 1))
