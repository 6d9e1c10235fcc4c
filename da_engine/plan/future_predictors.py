"""The predictors that a forecast is given, checked and laid out by sensor."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError, unknown_name
from da_engine.plan import Plan
from da_engine.plan.regression import predictors_used
from da_engine.spec.regression import Course

Given = Mapping[str, Course | dict[str, Course]]


class FuturePredictors:
    def __init__(self, plan: Plan, given: Given, steps: int) -> None:
        """Check what is given for a forecast of so many `steps`."""
        if given and not plan.predictors:
            raise InputError("predictors", "have no effect: no bias has the shape regression")
        places = {name: place for place, name in enumerate(plan.predictors)}
        self._needed = predictors_used(plan.regressions, plan.predictors, len(plan.sensors))[:-1]
        self._steady = np.full(self._needed.shape, np.nan)
        self._changing: list[tuple[int | slice, int, Floats]] = []
        # What is given for all sensors comes first, so that a sensor's own values replace it.
        entries = sorted(_entries(plan, given), key=lambda entry: entry[1] is not None)
        for field, sensor, name, course in entries:
            if name not in places:
                raise InputError(field, unknown_name("predictor", name, places))
            if sensor is not None and sensor not in plan.sensors.numbers:
                raise InputError(field, unknown_name("sensor", sensor, plan.sensors.numbers))
            whose = slice(None) if sensor is None else plan.sensors.numbers[sensor]
            if not self._needed[whose, places[name]].any():
                raise InputError(field, "has no effect: no regression of this sensor uses it")
            if isinstance(course, list) and len(course) != steps:
                reason = f"has {len(course)} values; give one number, or a list of {steps}"
                raise InputError(field, reason)
            if isinstance(course, list) and steps > 1:
                self._steady[whose, places[name]] = np.nan
                self._changing.append((whose, places[name], np.array(course, dtype=float)))
            else:
                value = course[0] if isinstance(course, list) else course
                self._steady[whose, places[name]] = np.nan if value is None else value

    def at(self, ahead: int) -> Floats:
        """(sensors, `Plan.predictors`) at the end of the step `ahead`, counted from 1."""
        return self._values(lambda course: course[ahead - 1])

    def missing_counts(self) -> Ints:
        """(2, `Plan.predictors`) how many sensors need each, and how many lack it at some step."""
        lacking = self._needed & np.isnan(self._values(np.max))
        return np.array([self._needed.sum(axis=0), lacking.sum(axis=0)])

    def _values(self, of: Callable[[Floats], float]) -> Floats:
        values = self._steady.copy()
        for whose, place, course in self._changing:
            values[whose, place] = of(course)
        return np.where(np.isnan(self._steady), values, self._steady)


def _entries(plan: Plan, given: Given) -> Iterator[tuple[str, str | None, str, Course]]:
    """The field, sensor, predictor and values of each. The names tell which is which."""
    predictors = set(plan.predictors)
    for outer, inner in given.items():
        if not isinstance(inner, dict):
            yield f"predictors.{outer}", None, outer, inner
            continue
        is_sensor = outer in plan.sensors.numbers and predictors.issuperset(inner)
        for name, course in inner.items():
            pair = (outer, name) if is_sensor or outer not in predictors else (name, outer)
            yield f"predictors.{outer}.{name}", *pair, course
