"""The search: rounds of candidates, each of which accepts at most one change.

A round tries every move at its starting sizes, and then tunes the most promising. The order is
fixed and nothing in it is drawn at random, so only the time running out can change its answer.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass

from da_engine.plan import Plan
from da_engine.plan.tunable import changed
from da_engine.results.contest import Contest, Showing
from da_engine.results.improved import (
    LARGEST_RMSE_RATIO,
    SIGNIFICANCE,
    SMALLEST_GAIN,
    Change,
    MissingTerm,
)
from da_engine.spec.models import Equations
from da_engine.workflows.improve.missing import Ranking
from da_engine.workflows.improve.move import Amounts, Move, Settings
from da_engine.workflows.improve.noise import memory_moves, noise_moves
from da_engine.workflows.improve.runs import OutOfTime, Runs
from da_engine.workflows.improve.scales import Scales
from da_engine.workflows.improve.terms import model_moves, revising_moves, sensor_moves

_MOST_ROUNDS, _TUNED_MOVES, _MOST_STRIDES = 8, 3, 8
_STRIDES = 10**0.5, 10**0.5, 10**0.25
"""The factor by which an amount moves, in each sweep of them all."""
_PROGRESS = 0.001
"""A climb goes on only while each stride adds this much to the gain."""
_TEST_RUNS = 8
"""What the test costs, in runs of the stream's own system: two hindcasts, one of a larger system,
with their baselines and scores."""
_RANKING_SHARE = 0.5
"""Of the time that is left. Terms that were only ranked would change nothing."""


@dataclass(frozen=True, eq=False)
class _Trial:
    move: Move
    amounts: Amounts
    words: str
    settings: Settings
    showing: Showing

    @property
    def merit(self) -> float:
        """The gain, less any loss in RMSE beyond what is allowed."""
        return self.showing.gain - 10 * max(self.showing.rmse_ratio - LARGEST_RMSE_RATIO, 0)


class _Round:
    """Candidates that each differ from one system by one move."""

    def __init__(self, runs: Runs, plan: Plan) -> None:
        self._runs, self.plan = runs, plan
        self.forecasts = runs.forecasts(plan)
        self.contest = Contest(self.forecasts, runs.series)
        self._known: dict[str, _Trial | None] = {}

    @property
    def trials(self) -> list[_Trial]:
        return [trial for trial in self._known.values() if trial]

    def leaders(self) -> list[_Trial]:
        """The best trial of each move, best first."""
        best: dict[Move, _Trial] = {}
        for trial in sorted(self.trials, key=lambda trial: -trial.merit):
            best.setdefault(trial.move, trial)
        return list(best.values())

    def start(self, moves: Iterable[Move]) -> None:
        for move in moves:
            for amounts in move.starts:
                self._merit(move, amounts)

    def tune(self, move: Move) -> None:
        """Climb from the move's best trial, one amount at a time."""
        amounts = next(
            (each.amounts for each in self.leaders() if each.move is move), move.starts[0]
        )
        best = self._merit(move, amounts)
        for stride in _STRIDES:
            for name in list(amounts):
                for factor in (stride, 1 / stride):
                    before = best
                    for _ in range(_MOST_STRIDES):
                        further = {**amounts, name: amounts[name] * factor}
                        # What is left to gain shrinks as the gain nears 1.
                        enough = best + _PROGRESS * (1 - max(best, 0))
                        if not (merit := self._merit(move, further)) > enough:
                            break
                        amounts, best = further, merit
                    if best > before:
                        break

    def _merit(self, move: Move, amounts: Amounts) -> float:
        words, settings = move.make(amounts)
        if not settings:
            return 0.0
        if (key := json.dumps(settings)) not in self._known:
            showing = self._runs.attempt(
                self.plan, settings, lambda plan: self.contest.showing(self._runs.forecasts(plan))
            )
            self._known[key] = _Trial(move, amounts, words, settings, showing) if showing else None
        return trial.merit if (trial := self._known[key]) else float("-inf")


class Search:
    def __init__(self, runs: Runs, test_cost: float = 0) -> None:
        """`test_cost` is how much longer the whole record is than the choosing part."""
        self._runs, self._test_cost = runs, test_cost
        self.plan = runs.own
        """The system with the changes that have been accepted."""
        self.accepted: list[Change] = []
        self.declined: list[Change] = []
        self.is_cut_short = False
        self._ranking = Ranking(runs)
        self._terms: list[tuple[str, str]] = []

    @property
    def missing_terms(self) -> list[MissingTerm]:
        return self._ranking.listed(self._terms)

    def run(self, rounds: int = _MOST_ROUNDS) -> None:
        budget = self._runs.budget
        try:
            for number in range(rounds):
                began = budget.spent
                latest = _Round(self._runs, self.plan)
                if not number:
                    kept = _TEST_RUNS * self._test_cost * (budget.spent - began)
                    budget.deadline = budget.seconds - min(kept, budget.seconds / 2)
                try:
                    self._explore(latest)
                finally:
                    has_accepted = self._decide(latest)
                if not has_accepted:
                    return
        except OutOfTime:
            self.is_cut_short = True

    def _explore(self, latest: _Round) -> None:
        runs, plan, interval = self._runs, self.plan, self._runs.split.interval
        if not latest.contest.times:
            return
        scales = Scales.of(runs, plan, latest.forecasts)
        noise = list(noise_moves(plan, runs.rows_for(plan), scales, interval))
        latest.start(noise)
        for move in noise:
            latest.tune(move)
        if plan is runs.own and isinstance(plan.spec.model, Equations):
            self._rank(latest)
        latest.start(self._ranking.moves(plan, self._terms))
        latest.start(sensor_moves(plan, scales, interval))
        latest.start(model_moves(plan, scales, interval))
        latest.start(memory_moves(plan, interval))
        latest.start(revising_moves(plan, interval))
        promising = [each for each in latest.leaders() if each.move not in noise and each.merit > 0]
        for trial in promising[:_TUNED_MOVES]:
            latest.tune(trial.move)

    def _rank(self, latest: _Round) -> None:
        """Rank the missing terms, sized at the best noise levels: a lost filter has no scale."""
        runs, budget, plan = self._runs, self._runs.budget, self.plan
        if best := next((each for each in latest.leaders() if each.merit > 0), None):
            plan = Plan(changed(plan.spec, best.settings))
        scales, deadline = Scales.of(runs, plan, runs.forecasts(plan)), budget.deadline
        budget.deadline = budget.spent + _RANKING_SHARE * (deadline - budget.spent)
        try:
            self._ranking.rank(scales)
        except OutOfTime:
            self.is_cut_short = True
        budget.deadline = deadline

    def _decide(self, latest: _Round) -> bool:
        """Accept the trial that gained most, among those whose gain is no luck."""
        trials = latest.trials
        chances = latest.contest.p_values([trial.showing for trial in trials]).tolist()
        p_values = dict(zip(trials, chances, strict=True))
        proven = [
            trial
            for trial in trials
            if p_values[trial] <= SIGNIFICANCE
            and trial.showing.gain >= SMALLEST_GAIN
            and trial.showing.rmse_ratio <= LARGEST_RMSE_RATIO
        ]
        winner = max(proven, key=lambda trial: trial.showing.gain, default=None)

        def described(trial: _Trial) -> Change:
            return Change(
                words=trial.words,
                gain=trial.showing.gain,
                interval=latest.contest.interval(trial.showing),
                p_value=p_values[trial],
                accepted=trial is winner,
                set=None if winner else trial.settings,
            )

        if trials:
            others = [e for e in latest.leaders() if not winner or e.move is not winner.move]
            self.declined = sorted(map(described, others), key=lambda change: -change.gain)
        if winner:
            self.accepted.append(described(winner))
            self.plan = Plan(changed(self.plan.spec, winner.settings))
            self._terms += winner.move.terms
        return winner is not None
