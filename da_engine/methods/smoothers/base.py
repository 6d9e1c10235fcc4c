"""The cycle that every smoother shares."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence

from da_engine.methods.base import Method
from da_engine.methods.record import Record
from da_engine.state.beliefs import Belief
from da_engine.state.observed import Observed


class Window:
    """The steps from the start of a cycle to its last observation."""

    def __init__(self, start: int, cycle: Sequence[Observed], record: Record) -> None:
        self.start, self.end, self.record = start, cycle[-1].step, record
        self.observed = {observed.step: observed for observed in cycle}
        self.stops: Sequence[int] = range(start, self.end + 1)
        """The steps that the record wants noted."""
        if not record.wants("between"):
            self.stops = sorted(
                {start, *self.observed} if record.wants("initial") else self.observed
            )

    def run(self, belief: Belief, stops: Iterable[int]) -> Iterator[Observed | None]:
        """Take the belief through the window, with its noise. `stops` holds every observed step."""
        progress, noise = self.record.progress, belief.system.plan.analysis_noise
        for step in stops:
            belief.advance(step, lambda passing: progress(passing.step))
            observed = self.observed.get(step)
            if observed and step > 0:
                belief.disturb(noise)
            progress(step)
            yield observed

    def note(self, smoothed: Iterator[Belief]) -> None:
        """Record the smoothed belief of each stop, in order, after holding it to the bounds."""
        record = self.record
        for belief in smoothed:
            belief.system.constrain(belief.states)
            if belief.step == self.start:
                record.note("initial", belief)
            if observed := self.observed.get(belief.step):
                record.fits.residual[observed.rows] = observed.y - belief.expect(observed)
                record.note("analysis", belief)
            elif belief.step > self.start:
                record.note("between", belief)


class Smoother(Method):
    def assimilate(self, cycle: Sequence[Observed], record: Record) -> None:
        start = self.system.plan.spec.method.start_of(cycle[0].step)
        if self.belief.step < start:
            self.run_to(start, record)
            record.note("between", self.belief)
        window = Window(start, cycle, record)
        window.note(self.smooth(window))

    @abstractmethod
    def smooth(self, window: Window) -> Iterator[Belief]:
        """The smoothed belief at each stop. The last must be the method's own."""
