"""What changes as a system runs, and yet has no column in its state."""

from bisect import bisect_right
from collections.abc import Mapping

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.plan import Plan
from da_engine.plan.terms import BiasTerm
from da_engine.results.checkpoint import Arrays


class Prescribed:
    """The inputs, the biases that have no variance, and the factor of inflation."""

    def __init__(self, plan: Plan) -> None:
        self._constants = list(plan.parameters.values())
        self._tabulate(np.array([0]), np.array([list(plan.inputs.values())], dtype=float))
        self._biases = {bias.name: (0, bias.mean) for bias in plan.biases if bias.block is None}
        self._held: dict[int, float] = {}
        self._separate = {bias.name for bias in plan.biases if bias.spec.separate}
        self.inflation_factor = plan.inflation_factor
        """The stated one, until adaptive inflation sets another."""
        self._adapts_inflation = plan.adapts_inflation

    def parameters(self, step: int) -> Floats:
        """The parameters and inputs (1, m) for the step that starts at `step`."""
        row = self._row(step)
        values = self._parameters[row : row + 1]
        if self._held:
            values = values.copy()
            values[0, list(self._held)] = list(self._held.values())
        return values

    def steady_for(self, step: int, steps: int) -> int:
        """How many of the next `steps` pass before an input changes."""
        row = self._row(step) + 1
        return min(steps, self._changes[row] - step) if row < len(self._changes) else steps

    def set_inputs(self, steps: Ints, numbers: Ints, values: Floats) -> None:
        """Give input numbers[i] the value values[i] from steps[i] until its next. Steps ascend."""
        if not len(steps):
            return
        steps = np.maximum(steps, self._changes[0])
        changes = np.union1d(self._changes, steps)
        given = np.full((len(changes), self._given.shape[1]), np.nan)
        given[np.searchsorted(changes, self._changes)] = self._given
        given[np.searchsorted(changes, steps), numbers] = values
        self._tabulate(changes, given)

    def hold(self, inputs: Mapping[int, float]) -> None:
        """Fix some inputs, by number, whatever their rows say, until this is called again."""
        self._held = {len(self._constants) + number: value for number, value in inputs.items()}

    def bias(self, term: BiasTerm, step: int) -> Floats:
        since, value = self._biases[term.name]
        return value[None] * term.spec.persistence ** max(step - since, 0)

    def set_bias(self, term: BiasTerm, step: int, value: Floats) -> None:
        self._biases[term.name] = (step, value)

    def save(self, step: int) -> Arrays:
        """All that is still needed from `step` on."""
        first = self._row(step)
        arrays: Arrays = {
            "input_steps": np.array(self._changes[first:]),
            "inputs": np.vstack(
                [self._parameters[first, len(self._constants) :], self._given[first + 1 :]]
            ),
        }
        for number, (since, value) in enumerate(self._biases.values()):
            arrays[f"bias_{number}"] = np.append(since, value)
        if self._adapts_inflation:
            arrays["inflation_factor"] = np.array([self.inflation_factor])
        return arrays

    def load(self, arrays: Arrays) -> None:
        self._tabulate(arrays["input_steps"], arrays["inputs"])
        for number, name in enumerate(self._biases):
            # A known bias is what the spec says, which may have changed since.
            if name in self._separate:
                saved = arrays[f"bias_{number}"]
                self._biases[name] = (int(saved[0]), saved[1:])
        if self._adapts_inflation:
            self.inflation_factor = arrays["inflation_factor"].item()

    def _row(self, step: int) -> int:
        return max(bisect_right(self._changes, step) - 1, 0)

    def _tabulate(self, changes: Ints, given: Floats) -> None:
        """Make a row of values for each step in `changes`. `given` is NaN where an input stays."""
        self._changes: list[int] = changes.tolist()
        self._given = given
        rows = np.arange(len(given))[:, None]
        latest = np.maximum.accumulate(np.where(np.isnan(given), 0, rows), axis=0)
        constants = np.tile(self._constants, (len(given), 1))
        self._parameters: Floats = np.ascontiguousarray(
            np.hstack([constants, np.take_along_axis(given, latest, axis=0)])
        )
