"""The forecasts that need no model: the latest value, the mean so far, and the offset alone."""

from dataclasses import replace

import numpy as np

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.core.columns import ranked, runs
from da_engine.plan import Plan
from da_engine.plan.observations import Observations
from da_engine.results.forecasts import Forecasts, wrapped


class Past:
    """A record as series, one for each sensor or place, from which no forecast looks ahead.

    A baseline's variance is the mean square of its own errors, for that series and lead, among
    those known at the start. The row's error variance counts as one more, to begin with.
    """

    def __init__(self, plan: Plan, observations: Observations, usable: Ints) -> None:
        """`usable` are the places of the rows that count, in order of step."""
        series = _series_of(observations[usable])
        order = np.argsort(series, kind="stable")
        self._rows, self._series = observations[usable[order]], series[order]
        self._place = np.full(len(observations), -1)
        self._place[usable[order]] = np.arange(len(usable))
        self._bounds = runs(self._series)
        self._first = self._bounds[:-1].repeat(np.diff(self._bounds))
        self._steps, time = ranked(self._rows.step)
        self._keys = self._series * len(self._steps) + time
        self._is_log = np.append(plan.sensors.is_log, False)[self._rows.sensor]
        self._period = np.append(plan.sensors.period, 0)[self._rows.sensor]
        self._y = self._scaled(self._rows.value)

    def persistence(self, like: Forecasts) -> Forecasts:
        return self._forecasts(like, self._y)

    def climatology(self, like: Forecasts) -> Forecasts:
        counts = np.arange(len(self._y)) - self._first + 1
        mean = self._running_sum(self._y) / counts
        if (is_angle := self._period > 0).any():
            radian = np.where(is_angle, self._period, 1) / (2 * np.pi)
            sines, cosines = (self._running_sum(f(self._y / radian)) for f in (np.sin, np.cos))
            mean = np.where(is_angle, np.arctan2(sines, cosines) % (2 * np.pi) * radian, mean)
        return self._forecasts(like, mean)

    def offset(self, like: Forecasts) -> Forecasts:
        return self._forecasts(like, self._scaled(self._rows.offset), is_known_ahead=True)

    def has_offsets(self, like: Forecasts) -> Mask:
        """For each forecast, whether any row of its series has an offset."""
        by_series = np.bincount(self._series, self._rows.offset != 0) > 0
        return np.asarray(by_series[self._series[self._place[like.row]]])

    def _forecasts(self, like: Forecasts, guess: Floats, is_known_ahead: bool = False) -> Forecasts:
        """Forecast each row by the `guess` of the latest row at the start, or else by its own."""
        columns, bounds = np.empty((3, len(like))), runs(like.lead)
        for first, stop in zip(bounds[:-1].tolist(), bounds[1:].tolist(), strict=True):
            latest = self._latest(int(like.lead[first]))
            has_past = latest >= self._first
            mean = guess if is_known_ahead else np.where(has_past, guess[latest], np.nan)
            error = wrapped(mean - self._y, self._period)
            squares, count = (
                np.where(has_past, self._running_sum(each)[latest], 0)
                for each in (np.nan_to_num(error) ** 2, 1.0 - np.isnan(error))
            )
            variance = (self._rows.variance + squares) / (1 + count)
            wanted = self._place[like.row[first:stop]]
            columns[:, first:stop] = mean[wanted], variance[wanted], error[wanted]
        return replace(like, mean=columns[0], variance=columns[1], error=columns[2])

    def _latest(self, lead: int) -> Ints:
        """For each row, the last of its series a lead before; below its first if there is none."""
        known = self._steps.searchsorted(self._rows.step - lead, "right")
        return self._keys.searchsorted(self._series * len(self._steps) + known) - 1

    def _running_sum(self, values: Floats) -> Floats:
        # Series by series: differences of one long sum would carry the rounding of later values.
        sums, bounds = values.copy(), self._bounds
        for k in np.flatnonzero(np.diff(bounds) > 1).tolist():
            sums[bounds[k] : bounds[k + 1]] = values[bounds[k] : bounds[k + 1]].cumsum()
        return sums

    def _scaled(self, values: Floats) -> Floats:
        scaled, logged = np.array(values), values[self._is_log]
        scaled[self._is_log] = np.log(np.where(logged > 0, logged, np.nan))
        return scaled


def _series_of(rows: Observations) -> Ints:
    """Number the series: a sensor's rows, or else those that read the same thing."""
    series, unnamed = np.array(rows.sensor), rows.sensor < 0
    if unnamed.any():
        rest = rows[unnamed]
        what = np.column_stack([rest.index, rest.field, np.nan_to_num(rest.location, nan=np.inf)])
        series[unnamed] = series.max() + 1 + np.unique(what, axis=0, return_inverse=True)[1].ravel()
    return series
