"""What drives a system without being uncertain: its inputs, and biases kept out of the state."""

from bisect import bisect_right

import numpy as np

from da_engine.arrays import Floats, Ints
from da_engine.checkpoint import Arrays
from da_engine.plan import Plan
from da_engine.terms import BiasTerm


class Known:
    def __init__(self, plan: Plan) -> None:
        self._constants = list(plan.parameters.values())
        self._changes = [0]
        self._parameters = np.array([[*self._constants, *plan.inputs.values()]])
        """From step `_changes[i]` on, the parameters and inputs are row i."""
        self._biases = {bias.name: (0, bias.mean) for bias in plan.biases if bias.block is None}

    def parameters(self, step: int) -> Floats:
        """(1, m) for the step that starts at `step`."""
        row = max(bisect_right(self._changes, step), 1)
        return self._parameters[row - 1 : row]

    def steady_for(self, step: int, steps: int) -> int:
        """How many of the next `steps` pass before an input changes."""
        row = max(bisect_right(self._changes, step), 1)
        return min(steps, self._changes[row] - step) if row < len(self._changes) else steps

    def set_inputs(self, steps: Ints, numbers: Ints, values: Floats) -> None:
        """Input numbers[i] is values[i] from steps[i] on. Steps ascend, and replace any later."""
        if not len(steps):
            return
        steps = np.maximum(steps, self._changes[0])
        changes = np.union1d(self._changes, steps)
        table = self._parameters[np.searchsorted(self._changes, changes, side="right") - 1]
        for number in np.unique(numbers):
            mine = numbers == number
            latest = np.searchsorted(steps[mine], changes, side="right") - 1
            table[latest >= 0, len(self._constants) + number] = values[mine][latest[latest >= 0]]
        self._changes, self._parameters = changes.tolist(), table

    def bias(self, term: BiasTerm, step: int) -> Floats:
        since, value = self._biases[term.name]
        return value[None] * term.spec.persistence ** max(step - since, 0)

    def set_bias(self, term: BiasTerm, step: int, value: Floats) -> None:
        self._biases[term.name] = (step, value)

    def save(self, step: int) -> Arrays:
        """All that is still needed from `step` on."""
        first = max(bisect_right(self._changes, step), 1) - 1
        arrays: Arrays = {
            "input_steps": np.array(self._changes[first:]),
            "inputs": self._parameters[first:, len(self._constants) :],
        }
        for number, (since, value) in enumerate(self._biases.values()):
            arrays[f"bias_{number}"] = np.append(since, value)
        return arrays

    def load(self, arrays: Arrays) -> None:
        self._changes = arrays["input_steps"].tolist()
        constants = np.tile(self._constants, (len(self._changes), 1))
        self._parameters = np.hstack([constants, arrays["inputs"]])
        for number, name in enumerate(self._biases):
            saved = arrays[f"bias_{number}"]
            self._biases[name] = (int(saved[0]), saved[1:])
