"""What goes into a result. Arrays are inline if they are small, and otherwise files."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from da_engine.core.arrays import Floats, listed
from da_engine.plan import Plan
from da_engine.results.equations import equation_of
from da_engine.results.estimates import report_sd
from da_engine.results.outcomes import Track
from service.schemas.results import MAX_INLINE_VALUES
from service.store.tables import File
from worker.attempt import Attempt


class Output:
    """Shapes the arrays of one result, and keeps the files of those that are too large."""

    def __init__(self, attempt: Attempt) -> None:
        self._attempt = attempt
        self.files: dict[str, File] = {}

    def array(self, name: str, values: Floats) -> list[Any] | None:
        """List the values; or store them as `files[name]`, and give None."""
        if values.size <= MAX_INLINE_VALUES:
            return listed(values)
        self.save(name, values)
        return None

    def arrays(self, prefix: str, named: Mapping[str, Any], columns: slice) -> dict[str, Any]:
        """Do the same for some columns of each array in a nested mapping."""
        return {
            name: self.arrays(f"{prefix}{name}.", values, columns)
            if isinstance(values, Mapping)
            else self.array(prefix + name, values[..., columns])
            for name, values in named.items()
        }

    def save(self, name: str, values: np.ndarray) -> None:
        path = self._attempt.scratch / "array.npy"
        np.save(path, values, allow_pickle=False)
        self.files[name] = self._attempt.save(path, f"{name}.npy")

    def moments(self, plan: Plan, **named: Any) -> dict[str, Any]:
        """Divide arrays whose columns are a track's between the variables and `estimates`."""
        estimates = {
            name: self.arrays(f"estimates.{name}.", named, columns)
            for name, columns in plan.estimate_slices.items()
        }
        return self.arrays("", named, slice(plan.n)) | {"estimates": estimates}

    def state(self, plan: Plan, track: Track) -> dict[str, Any]:
        """Give the `mean`, `sd` and `estimates` of the last analysis of a track."""
        state = self.moments(plan, mean=track.mean[-1], sd=report_sd(plan, track.variance[-1]))
        for name in (term.name for term in plan.learned):
            mean = track.mean[-1, plan.estimate_slices[name]]
            state["estimates"][name]["equation"] = equation_of(plan, name, mean)
        return state

    def axes(self, plan: Plan, instants: Floats) -> dict[str, Any]:
        """Give the `times` and `variables` of a series. Too many times go to `files["times"]`."""
        clock, times = plan.spec.clock, None
        if len(instants) <= MAX_INLINE_VALUES:
            times = [clock.time(instant) for instant in instants.tolist()]
        elif clock.timestamps:
            self.save("times", np.round(instants * 1e6).astype("datetime64[us]"))
        else:
            self.save("times", instants)
        variables = list(plan.variables) if plan.n <= MAX_INLINE_VALUES else None
        return {"times": times, "variables": variables}
