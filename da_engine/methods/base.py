"""What the cycling loop asks of a method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain, groupby
from types import UnionType
from typing import ClassVar, get_args

import numpy as np

from da_engine.core.arrays import Floats, Ints
from da_engine.methods.record import Record
from da_engine.methods.standardising import assimilate_watching
from da_engine.results.checkpoint import Arrays, load_generator, prefixed, save_generator, within
from da_engine.results.findings import Finding
from da_engine.results.findings.confounding import confounding
from da_engine.results.findings.memory import augmented_memory_findings
from da_engine.spec.methods import BaseMethodSpec
from da_engine.state.beliefs import Belief, Ensemble
from da_engine.state.observed import Observed, Recurrence
from da_engine.state.reframing import rescale
from da_engine.state.system import System
from da_engine.state.views import ModelState, Report


class Method(ABC):
    """Takes a belief through cycles of observations, from the prior or from a checkpoint.

    A subclass that names a `spec`, as in `class Etkf(EnsembleFilter, spec=specs.Etkf)`, is the one
    that is built for it, with the arguments (system, rng, spec). A method never sees a truth.
    """

    by_spec: ClassVar[dict[object, Callable[..., "Method"]]] = {}
    belief: Belief

    def __init_subclass__(cls, spec: type[BaseMethodSpec] | UnionType | None = None) -> None:
        if spec:
            cls.by_spec.update(dict.fromkeys(get_args(spec) or [spec], cls))

    def __init__(self, system: System, rng: np.random.Generator) -> None:
        self.system, self.rng = system, rng

    @property
    def beliefs(self) -> list[Belief]:
        """All that must be rewritten when the columns of the state change their meaning."""
        return [self.belief]

    def assimilate_all(self, observed: Iterable[Recurrence], record: Record) -> None:
        cycle_of = self.system.plan.spec.method.cycle_of
        for _, steps in groupby(chain.from_iterable(observed), lambda one: cycle_of(one.step)):
            cycle = list(steps)
            if regressions := self.system.regressions:
                rows = [(one.operator.rows.sensor, one.predictors) for one in cycle]
                for term, growth in regressions.meet(rows).items():
                    for belief in self.beliefs:
                        rescale(belief, term, growth)
            if self.system.curves.watched:
                assimilate_watching(self, cycle, record)
            else:
                self.assimilate(cycle, record)
            if isinstance(self.belief, Ensemble):
                record.note_members([self.belief.step], self.belief.members[None])
            record.progress(self.belief.step)

    @abstractmethod
    def assimilate(self, cycle: Sequence[Observed], record: Record) -> None:
        """Take in the observations of one cycle, and leave the belief at their last step."""

    def run_to(self, step: int, record: Record) -> None:
        """Run on to `step` without observations."""
        if self.belief.step == 0 < step:
            record.note("between", self.belief)
        self.belief.advance(step, record.passing, every_step=record.wants("between"))

    def findings(self) -> list[Finding]:
        """What the observations have left unsettled among the biases, parameters and memory."""
        belief, plan = self.belief, self.system.plan
        if not any(term.block for term in plan.terms):
            return []
        report = belief.spread(Report(self.system))
        confounded = confounding(plan, report, lambda: belief.spread(ModelState(plan.n)))
        return [*confounded, *augmented_memory_findings(plan)]

    def set_inputs(self, steps: Ints, numbers: Ints, values: Floats) -> None:
        self.system.prescribed.set_inputs(steps, numbers, values)

    def hold_inputs(self, inputs: Mapping[int, float]) -> None:
        self.system.prescribed.hold(inputs)

    def save(self) -> Arrays:
        prescribed = self.system.prescribed.save(self.belief.step)
        return {
            "rng": save_generator(self.rng),
            **prefixed(self.belief.save(), "belief."),
            **prefixed(prescribed, "known."),
            **self.system.regressions.save(),
            **self.system.curves.save(),
        }

    def load(self, step: int, arrays: Arrays) -> None:
        load_generator(self.rng, arrays["rng"])
        self.belief.step = step
        self.belief.load(within(arrays, "belief."))
        self.system.prescribed.load(within(arrays, "known."))
        self.system.regressions.load(arrays)
        self.system.curves.load(arrays)
