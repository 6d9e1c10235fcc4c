"""What goes into a result. Arrays are inline if they are small, and otherwise files."""

from typing import Any

import numpy as np

from da_engine.core.arrays import Floats, listed
from da_engine.plan import Plan
from da_engine.results.estimates import report_sd
from da_engine.results.outcomes import Track
from da_engine.spec.clock import Clock, Time
from service.schemas.results import MAX_INLINE_VALUES, AnalysisMoments
from service.store.tables import File
from worker.attempt import Attempt


class Output:
    def __init__(self, attempt: Attempt) -> None:
        self._attempt = attempt
        self.files: dict[str, File] = {}

    def array(self, name: str, values: Floats) -> list[Any] | None:
        """None if it went to `files[name]`."""
        if values.size <= MAX_INLINE_VALUES:
            return listed(values)
        self.save(name, values)
        return None

    def save(self, name: str, values: np.ndarray) -> None:
        path = self._attempt.scratch / "array.npy"
        np.save(path, values, allow_pickle=False)
        self.files[name] = self._attempt.save(path, f"{name}.npy")

    def times(self, clock: Clock, instants: Floats) -> list[Time] | None:
        """None if they went to `files["times"]`."""
        if len(instants) <= MAX_INLINE_VALUES:
            return [clock.time(instant) for instant in instants.tolist()]
        stamps = np.round(instants * 1e6).astype("datetime64[us]") if clock.timestamps else instants
        self.save("times", stamps)
        return None

    def state(self, plan: Plan, track: Track) -> dict[str, Any]:
        """The `mean`, `sd` and `estimates` of the last analysis of a track."""
        mean, sd = track.mean[-1], report_sd(plan, track.variance[-1])

        def moments(prefix: str, columns: slice) -> AnalysisMoments:
            return AnalysisMoments(
                mean=self.array(f"{prefix}mean", mean[columns]),
                sd=self.array(f"{prefix}sd", sd[columns]),
            )

        slices = plan.estimate_slices.items()
        estimates = {name: moments(f"estimates.{name}.", columns) for name, columns in slices}
        return dict(moments("", slice(plan.n))) | {"estimates": estimates}
