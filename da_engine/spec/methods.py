"""The methods that a user can name: the options of each, what it supports, and its memory."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, ClassVar, Literal, Self, TypeVar, get_args

from pydantic import Field, model_validator

from da_engine.core.arrays import Ints
from da_engine.core.errors import InputError
from da_engine.spec.base import NonNegative, Spec
from da_engine.spec.ensemble import FactorInflation, Inflation, Localization
from da_engine.spec.sizes import Held, Sizes
from da_engine.spec.variational import MAX_JACOBIAN, SMALL_CONTROL, Background, Minimizer

MAX_KALMAN_SIZE = 5000
"""The most columns of augmented state for which a full covariance is kept."""
INFLATION_FACTOR = "method.inflation.factor"
"""The name of an adaptive factor among the estimates."""

Step = TypeVar("Step", int, Ints)
Members = Annotated[int, Field(ge=2, le=100_000)]
WindowSteps = Annotated[int, Field(ge=1, le=10_000_000)]


class BaseMethodSpec(Spec):
    takes_forecasts: ClassVar[bool] = False
    """Whether it can analyse the forecast of a model that runs elsewhere."""
    takes_staged_bias: ClassVar[bool] = False
    """Whether its analysis can have the second stage of a `separate` or `raw` bias."""
    keeps_covariance: ClassVar[bool] = False
    """Whether it holds a square root of the whole covariance."""

    @abstractmethod
    def held(self, sizes: Sizes) -> Held | None:
        """Its memory; None if that is only its belief and the departures of one step."""

    @property
    def ensemble_size(self) -> int | None:
        return getattr(self, "members", None)

    @property
    def has_ensemble(self) -> bool:
        return self.ensemble_size is not None

    def cycle_of(self, step: Step) -> Step:
        """The cycle that a step is in. The observations of a cycle are analysed together."""
        return step

    def start_of(self, step: int) -> int:
        """The first step that the analysis of this step's cycle may change."""
        return step


class WindowedSpec(BaseMethodSpec):
    """A method that analyses the observations of many steps at once."""

    window: WindowSteps
    """In steps. Windows are (start, end], end to end from `clock.start`; the first has step 0."""

    def cycle_of(self, step: Step) -> Step:
        # Written so as to suit both a number and an array. Step 0 goes with step 1.
        before: Step = step - 1 + (step == 0)
        return before // self.window

    def start_of(self, step: int) -> int:
        return self.cycle_of(step) * self.window


class FilterSpec(BaseMethodSpec):
    """A method that analyses one step at a time."""

    takes_forecasts = takes_staged_bias = True

    def held(self, sizes: Sizes) -> None:
        return None


class FreeRun(FilterSpec):
    """No assimilation: the baseline. Observations are only compared with the forecast."""

    takes_staged_bias = False

    kind: Literal["none"]
    members: Members | None = None
    """The size of an ensemble to run. Without one, only a linear model has a spread."""


class KalmanFilter(FilterSpec):
    """The Kalman filter in square-root form; extended, if the model or a sensor is nonlinear."""

    takes_forecasts = False
    keeps_covariance = True

    kind: Literal["kf"]
    inflation: FactorInflation | None = None
    """Only `factor`, which multiplies the standard deviations."""


class EnsembleMethodSpec(BaseMethodSpec):
    members: Members | None = None
    """The size of the ensemble. Required, unless the forecast comes from elsewhere."""
    inflation: Inflation = Inflation()
    """Widens the ensemble after each analysis, against sampling error and model error."""
    rotate: bool = False
    """A random rotation of the members after each analysis, which keeps mean and covariance."""

    @property
    def has_ensemble(self) -> bool:
        return True


class Enkf(FilterSpec, EnsembleMethodSpec):
    """The stochastic ensemble Kalman filter, with centred perturbations of the observations."""

    kind: Literal["enkf"]
    localization: Localization | None = None
    """Tapers the covariances."""


class Etkf(FilterSpec, EnsembleMethodSpec):
    """The ensemble transform Kalman filter, with the symmetric square root."""

    kind: Literal["etkf"]


class Letkf(FilterSpec, EnsembleMethodSpec):
    """The local ETKF: an analysis at each grid point, from the observations around it."""

    kind: Literal["letkf"]
    localization: Localization
    """Tapers the observations' precision."""


class Denkf(FilterSpec, EnsembleMethodSpec):
    """The deterministic EnKF: the Kalman gain for the mean, and half of it for the anomalies."""

    kind: Literal["denkf"]
    localization: Localization | None = None
    """Tapers the covariances."""


class VariationalSpec(BaseMethodSpec):
    background: Background | None = None
    """The background's error covariance B after step 0; the prior's again, if omitted."""
    minimizer: Minimizer | None = None
    """If omitted: incremental for a linear problem; else trust_region, or lbfgs if it is large."""
    samples: Annotated[int, Field(ge=2, le=10_000)] = 100
    """Random draws that estimate the innovations' variance, where the exact one costs too much."""

    def held(self, sizes: Sizes) -> Held:
        N, uncertain = sizes.columns, sizes.columns + sizes.draws
        jacobian, sampling = uncertain * sizes.rows, 0
        if jacobian > MAX_JACOBIAN or min(uncertain, sizes.rows) > SMALL_CONTROL:
            jacobian = self.samples * sizes.rows
            sampling = min(self.samples * uncertain, 1_000_000)  # so many are run together
        controls = uncertain if getattr(self, "constraint", None) == "weak" else N
        hessian = 6 * controls**2 if controls <= SMALL_CONTROL else 0
        return Held(N, 40 * controls + 4 * (sizes.stops * N + jacobian) + 2 * sampling + hessian)


class ThreeDVar(VariationalSpec):
    """3D-Var: an analysis at each observed step. It needs no ensemble, and no adjoint."""

    takes_forecasts = True

    kind: Literal["3dvar"]


class FourDVar(VariationalSpec, WindowedSpec):
    """4D-Var: fits the start of each window, and any biases and parameters, by the adjoint."""

    kind: Literal["4dvar"]
    constraint: Literal["strong", "weak"] = "strong"
    """`weak` estimates the model's error at each step as well."""
    observation_error: Literal[
        "given", "combined", "combined_diagonal", "estimated", "estimated_full"
    ] = "given"
    """The covariance that weighs the observations. `given` is the sensors' own. `combined` adds
    what `model_error` does over the window, and `combined_diagonal` only its variances.
    `estimated` takes the variances of that sum from past innovations, and `estimated_full` the
    whole of it."""
    twin_samples: Annotated[int, Field(ge=0, le=100_000)] | None = None
    """In a twin experiment, how many other truths give an `estimated` observation error its first
    innovations; 1,000 if omitted."""
    grow_window: bool = False
    """Fits ever longer parts of each window, to keep a nonlinear model out of false minima."""

    @property
    def estimates_errors(self) -> bool:
        return self.observation_error.startswith("estimated")

    @model_validator(mode="after")
    def _has_options_that_apply(self) -> Self:
        if self.constraint == "weak" and self.observation_error != "given":
            raise InputError(
                "observation_error",
                "would count the model's error twice beside the constraint weak; keep one of them",
            )
        if self.twin_samples is not None and not self.estimates_errors:
            raise InputError("twin_samples", "has no effect unless observation_error is estimated")
        if self.grow_window and self.window == 1:
            raise InputError("grow_window", "has no effect on a window of one step")
        return self


class SmootherSpec(WindowedSpec):
    window: WindowSteps | None = None  # type: ignore[assignment]
    """In steps, end to end from `clock.start`. If omitted, the whole record is one window."""

    def cycle_of(self, step: Step) -> Step:
        # Without a window all is cycle 0, but for the steps before the start, which are -1.
        whole: Step = (step >= 0) - 1
        return super().cycle_of(step) if self.window else whole

    def start_of(self, step: int) -> int:
        return super().start_of(step) if self.window else 0


class KalmanSmoother(SmootherSpec):
    """The Kalman smoother in square-root form; extended, if the model or a sensor is nonlinear."""

    keeps_covariance = True

    kind: Literal["ks"]
    inflation: FactorInflation | None = None
    """Only `factor`, which multiplies the standard deviations at each observed step."""

    def held(self, sizes: Sizes) -> Held:
        N, stops = sizes.columns, sizes.stops
        rows_at_once = min(sizes.rows, max(sizes.sensors, sizes.rows // max(stops, 1)))
        return Held(N * N, (4 * stops + 20) * N * N + 5 * N * rows_at_once)

    @model_validator(mode="after")
    def _does_not_deflate(self) -> Self:
        if self.inflation and self.inflation.factor < 1:
            raise InputError("inflation.factor", "must be at least 1: ks counts it as noise")
        return self


class EnsembleSmootherSpec(SmootherSpec, EnsembleMethodSpec):
    update: Literal["stochastic", "square_root"] = "stochastic"
    """`stochastic` fits each member to perturbed observations, as enkf does; `square_root`
    shrinks the anomalies deterministically, as etkf does."""

    @model_validator(mode="after")
    def _has_a_next_window(self) -> Self:
        for name, is_set in (("inflation", self.inflation != Inflation()), ("rotate", self.rotate)):
            if is_set and not self.window:
                raise InputError(name, "acts between windows; give a window, or leave it out")
        return self


class Enks(EnsembleSmootherSpec):
    """The ensemble Kalman smoother: one analysis of each window's trajectories."""

    kind: Literal["enks"]
    localization: Localization | None = None
    """Tapers the observations' precision. The radius should allow for what moves in a window."""

    def held(self, sizes: Sizes) -> Held:
        K, m, ensemble = sizes.members, sizes.coordinates, sizes.ensemble
        mixing = min(2 * sizes.stops * ensemble, 1_600_000)  # the blocks that two threads hold
        exact_draws = 6 * K * m if m < K else 0
        return Held(
            ensemble, (sizes.stops + 4) * ensemble + mixing + sizes.decomposition + exact_draws
        )


class Ienks(EnsembleSmootherSpec):
    """The iterative ensemble smoother: Gauss-Newton on each window's start and model errors."""

    kind: Literal["ienks"]
    iterations: Annotated[int, Field(ge=1, le=1000)] = 10
    """The most iterations in one window. Each runs the ensemble through the window."""
    step_length: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The share of the Gauss-Newton step that the first iteration takes."""
    step_decay: Annotated[float, Field(gt=0, le=1)] = 1.0
    """Multiplies the step length after each iteration."""
    tolerance: NonNegative = 1e-3
    """Stops once the RMS of a full step is below this many prior standard deviations."""

    def held(self, sizes: Sizes) -> Held:
        weights = 14 * sizes.members * sizes.coordinates
        return Held(sizes.ensemble, 6 * sizes.ensemble + 2 * sizes.decomposition + weights)

    @model_validator(mode="after")
    def _iterates(self) -> Self:
        for name in ("step_decay", "tolerance"):
            if self.iterations == 1 and getattr(self, name) != Ienks.model_fields[name].default:
                raise InputError(name, "has no effect on a single iteration")
        return self


MethodSpec = Annotated[
    FreeRun
    | KalmanFilter
    | Enkf
    | Etkf
    | Letkf
    | Denkf
    | KalmanSmoother
    | Enks
    | Ienks
    | ThreeDVar
    | FourDVar,
    Field(discriminator="kind"),
]


def kinds_that(supports: Callable[[type[BaseMethodSpec]], bool]) -> str:
    """The kinds of method that support something, listed for an error message."""
    specs = [spec for spec in get_args(get_args(MethodSpec)[0]) if supports(spec)]
    kinds = [get_args(spec.model_fields["kind"].annotation)[0] for spec in specs]
    return ", ".join(kind for kind in kinds if kind != "none")
