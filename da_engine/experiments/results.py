"""What an experiment reports."""

from pydantic import BaseModel, ConfigDict, JsonValue

from da_engine.arrays import Number
from da_engine.augmented.estimates import Moments
from da_engine.diagnostics.findings import Finding
from da_engine.experiments.step_statistics import StepStatistics
from da_engine.variational.reports import WindowSummary


class _Result(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class VariableScores(_Result):
    """Roots of mean squares, in the order of the variables."""

    analysis_rmse: list[Number] | None = None
    background_rmse: list[Number] | None = None
    analysis_spread: list[Number] | None = None
    initial_rmse: list[Number] | None = None
    trajectory_rmse: list[Number] | None = None
    forecast_rmse: list[Number] | None = None


class Scores(_Result):
    """After the burn-in. A score is null where it does not apply, or after a blow-up."""

    analysis_rmse: Number = None
    """The mean over observed steps of the spatial RMS; so are the next two."""
    background_rmse: Number = None
    analysis_spread: Number = None
    initial_rmse: Number = None
    """At the starts of windows. This and the next four pool squares before the root."""
    trajectory_rmse: Number = None
    trajectory_spread: Number = None
    forecast_rmse: Number = None
    innovation_rms: Number = None
    mse_over_variance: Number = None
    """Over all steps from 1 on: near 1 if the spread is honest."""
    mean_variance: Number = None
    """The denominator of that ratio."""
    crps: Number = None
    """Of the analyses, taken as Gaussian."""
    chi2_ratio: Number = None
    log_likelihood: Number = None
    per_variable: VariableScores = VariableScores()


class _Outcome(_Result):
    diverged: bool = False
    """Whether it blew up or lost the truth."""
    diverged_step: int | None = None
    scores: Scores = Scores()
    estimates: dict[str, Moments] = {}
    """At the last analysis."""
    windows: WindowSummary | None = None
    """Of a variational method: costs, iterations, convergence and consistency."""
    step_errors: StepStatistics | None = None
    """With `step_error_lags`: the error of the run's model, diagnosed from the truth."""
    findings: list[Finding] = []


class Replicate(_Outcome):
    drawn: dict[str, float] = {}
    """The values of `truth.draw` in this replicate."""


class RunResult(_Outcome):
    """Over the replicates that did not blow up. It has diverged if any of them has."""

    name: str
    sweep: dict[str, JsonValue]
    replicates: list[Replicate]


class Comparison(_Result):
    runs: list[RunResult]
    """A run has one entry for each point of its sweep."""
    best: dict[str, dict[str, JsonValue]]
    """By run: the point with the least `analysis_rmse`, or without a truth the likeliest."""
