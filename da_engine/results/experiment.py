"""What an experiment reports."""

from pydantic import Field, JsonValue

from da_engine.core.arrays import Number
from da_engine.core.document import Document
from da_engine.results.estimates import Moments
from da_engine.results.findings import Finding
from da_engine.results.step_statistics import StepStatistics
from da_engine.results.windows import WindowSummary


class VariableScores(Document):
    """As in `Scores`, with a number for each variable. All are roots of mean squares."""

    analysis_rmse: list[Number] | None = None
    background_rmse: list[Number] | None = None
    analysis_spread: list[Number] | None = None
    initial_rmse: list[Number] | None = None
    trajectory_rmse: list[Number] | None = None
    forecast_rmse: list[Number] | None = None


class Scores(Document):
    """After the burn-in. A score is null where it does not apply, or after a blow-up."""

    analysis_rmse: Number = None
    """The spatial RMS of the analysis's error, averaged over the observed steps."""
    background_rmse: Number = None
    """The same for the forecast that each analysis starts from."""
    analysis_spread: Number = None
    """The same for the standard deviation that the analysis claims."""
    initial_rmse: Number = None
    """The root of the mean square error at the starts of windows."""
    trajectory_rmse: Number = None
    """The same over all steps, observed or not."""
    trajectory_spread: Number = None
    """The root of the mean variance over those steps."""
    forecast_rmse: Number = None
    """The root of the mean square error over the `forecast_steps`."""
    innovation_rms: Number = None
    """Of observation minus background."""
    mse_over_variance: Number = None
    """Over all steps from 1 on: near 1 if the spread is honest."""
    mean_variance: Number = None
    """The denominator of that ratio."""
    crps: Number = None
    """The continuous ranked probability score of the analyses, taken as Gaussian."""
    chi2_ratio: Number = None
    """The mean of each squared innovation over its predicted variance: near 1 if all is well."""
    log_likelihood: Number = None
    """Of the observations, given the run's assumptions. Higher is better."""
    per_variable: VariableScores = VariableScores()


class LeadScores(Document):
    """Of forecasts from the analyses after the burn-in: of the truth, or else the observations."""

    lead: int
    """In model steps."""
    count: int
    """How many values were forecast and scored."""
    blown_up: int
    """How many more were left out, as their forecast stopped being finite."""
    rmse: Number
    """The root of the mean square error."""
    mean_rmse: Number
    """The spatial RMS of the error, averaged over the forecasts, as `analysis_rmse` is."""
    spread: Number
    """The root of the mean variance that the forecasts claim."""
    bias: Number
    """The mean of the forecast minus the truth."""
    crps: Number
    """The continuous ranked probability score, as of a Gaussian."""
    coverage: Number
    """The share inside the central 90% interval."""


class _Outcome(Document):
    diverged: bool = False
    """Whether it blew up or lost the truth."""
    diverged_step: int | None = None
    """The first step at which it did."""
    scores: Scores = Scores()
    leads: list[LeadScores] | None = None
    """With `leads`: the scores of forecasts, by lead."""
    estimates: dict[str, Moments] = Field(default={})
    """At the last analysis."""
    windows: WindowSummary | None = None
    """Of a variational method: costs, iterations, convergence and consistency."""
    step_errors: StepStatistics | None = None
    """With `step_error_lags`: the error of the run's model, diagnosed from the truth."""
    findings: list[Finding] = Field(default=[])


class Replicate(_Outcome):
    """One run, at one point of its sweep, with one set of random numbers."""

    drawn: dict[str, float] = Field(default={})
    """The values of `truth.draw` in this replicate."""


class RunResult(_Outcome):
    """Over the replicates that did not blow up. It has diverged if any of them has."""

    name: str
    """The run's."""
    sweep: dict[str, JsonValue]
    """The swept values at this point, by path."""
    replicates: list[Replicate]
    """Each one's own outcome."""


class Comparison(Document):
    runs: list[RunResult]
    """A run has one entry for each point of its sweep."""
    best: dict[str, dict[str, JsonValue]]
    """By run: the point with the least `analysis_rmse`, or without a truth the likeliest."""
