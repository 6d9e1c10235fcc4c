"""The cycle that every smoother shares."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from da_engine.beliefs import Belief
from da_engine.methods.base import Method
from da_engine.observing.observed import Observed
from da_engine.record import Record

Running = TypeVar("Running", bound=Belief)


@dataclass(frozen=True, eq=False)
class Window:
    """From the start of a cycle to its last observation."""

    start: int
    cycle: Sequence[Observed]
    record: Record

    @property
    def end(self) -> int:
        return self.cycle[-1].step

    @property
    def stops(self) -> Sequence[int]:
        """The steps of which the record wants to hear."""
        if self.record.wants("between"):
            return range(self.start, self.end + 1)
        first = [self.start] if self.record.wants("initial") else []
        return sorted({*first, *(observed.step for observed in self.cycle)})

    def run(self, belief: Running, stops: Sequence[int] = ()) -> Iterator[Observed | None]:
        """Take the belief through the window, with its noise, and halt at each stop."""
        by_step = {observed.step: observed for observed in self.cycle}
        for step in stops or self.stops:
            belief.advance(step, lambda passing: self.record.progress(passing.step))
            if step in by_step and step > 0:
                belief.disturb(belief.system.plan.analysis_noise)
            self.record.progress(step)
            yield by_step.get(step)

    def note(self, smoothed: Iterator[Belief]) -> None:
        """Record the smoothed belief of each stop, in order, after holding it to the bounds."""
        by_step, record = {observed.step: observed for observed in self.cycle}, self.record
        for belief in smoothed:
            belief.system.constrain(belief.states)
            if belief.step == self.start:
                record.note("initial", belief)
            if observed := by_step.get(belief.step):
                record.fits.residual[observed.rows] = observed.y - belief.expect(observed)
                record.note("analysis", belief)
            elif belief.step > self.start:
                record.note("between", belief)


class Smoother(Method):
    def assimilate(self, cycle: Sequence[Observed], record: Record) -> None:
        start = self.system.plan.spec.method.start_of(cycle[0].step)
        if self.belief.step < start:
            self.coast(start, record)
            record.note("between", self.belief)
        window = Window(start, cycle, record)
        window.note(self.smooth(window))

    @abstractmethod
    def smooth(self, window: Window) -> Iterator[Belief]:
        """The smoothed belief at each stop. The last must be the method's own."""
