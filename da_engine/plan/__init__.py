"""A system with every size and name resolved. Making one is the check that its spec can work."""

import math
from collections.abc import Mapping
from copy import copy
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.core.errors import InputError, blaming, unknown_name
from da_engine.core.variables import Variables
from da_engine.covariances.covariance import Covariance, Noise
from da_engine.covariances.uncertainties import covariance_of, one_for_each
from da_engine.geometry.layout import Layout
from da_engine.plan.compatibility import check_compatibility, check_resolved
from da_engine.plan.diffuse import diffuse_of
from da_engine.plan.expressions import expressions_term
from da_engine.plan.learned import LearnedTerm
from da_engine.plan.memory import PREFIX, Memory, memory_parameter
from da_engine.plan.memory_nodes import MemoryAxis
from da_engine.plan.periodic import PeriodicBias
from da_engine.plan.polynomial import polynomial_term
from da_engine.plan.regression import RegressionTerm, regression_term
from da_engine.plan.sensors import Sensors
from da_engine.plan.stations import Stations, stations_of
from da_engine.plan.terms import BiasTerm, ParameterTerm, Term, bias_term, parameter_term
from da_engine.plan.variational import refuse_twin_options
from da_engine.spec.learned import Expressions, Polynomial
from da_engine.spec.methods import INFLATION_FACTOR, MAX_KALMAN_SIZE
from da_engine.spec.models import External
from da_engine.spec.regression import Regression
from da_engine.spec.system import SystemSpec
from da_engine.spec.uncertainty import Timing
from da_engine.spec.unknowns import Bias


class Plan:
    """A spec, checked and sized. It is cheap to make, so a request is checked before it is queued.

    The augmented state is the n variables, the uncertain biases, the parameters, the memory.
    """

    def __init__(self, spec: SystemSpec, layout: Layout | None = None) -> None:
        """Check and size a spec. An external model's `layout` comes from its forecast."""
        check_compatibility(spec)
        model = spec.model
        layout = layout or model.layout()
        if layout is None:
            raise InputError("model", "an external model needs a forecast")
        self.spec, self.layout = spec, layout
        self.n = layout.size
        """The number of variables."""
        self.size = self.n
        """The number of columns of the augmented state. It grows as each term takes its own."""
        self.variables = Variables(self.n, model.variable_names)
        self.parameters = dict(model.parameter_values)
        self.inputs = model.input_values
        estimated = self._resolve_estimates()
        names = [*self.parameters, *self.inputs]
        self.sensors = Sensors(spec.sensors, self.variables, layout, names, model.intermediates())
        if clash := self.inputs.keys() & self.sensors.numbers.keys():
            raise InputError("sensors", f"{min(clash)!r} is already the name of an input")

        self.biases = [self._bias(entry) for entry in range(len(spec.bias))]
        self.estimated = [self._parameter(name, parameter) for name, parameter in estimated.items()]
        """What is estimated by augmentation: the model's parameters, then any of the memory."""
        self.weighed: list[ParameterTerm] = []
        """What is estimated by weighing likelihoods, and so has no column."""
        self.axes: list[MemoryAxis] = []
        """The values at which each of those is tried."""
        self.memory = self._memory()

        self.prior_mean, self.prior = self._prior()
        self.step_noise, self.analysis_noise = self._noise("step"), self._noise("analysis")
        self.limits, self.diffuse = self._limits(), diffuse_of(self)
        check_resolved(self)

    @property
    def terms(self) -> list[Term]:
        return [*self.biases, *self.estimated, *self.weighed]

    @cached_property
    def model_parameters(self) -> list[ParameterTerm]:
        """The estimated parameters that the model runs with."""
        return [term for term in self.estimated if term.slot >= 0]

    @cached_property
    def regressions(self) -> list[RegressionTerm]:
        return [bias for bias in self.biases if isinstance(bias, RegressionTerm)]

    @cached_property
    def predictors(self) -> list[str]:
        """Those that some regression uses."""
        return list(dict.fromkeys(name for term in self.regressions for name in term.predictors))

    @cached_property
    def learned(self) -> list[LearnedTerm]:
        """The biases that are functions of the state."""
        return [bias for bias in self.biases if isinstance(bias, LearnedTerm)]

    @cached_property
    def stations(self) -> Stations | None:
        """The stations by which the covariance is kept, if it is not kept whole."""
        return stations_of(self)

    def given(self, values: Mapping[str, float]) -> "Plan":
        """The same plan, at one value of each weighed setting."""
        assert self.memory
        plan = copy(self)
        plan.memory = self.memory.given(values)
        plan.step_noise = plan._noise("step")
        return plan

    @property
    def copies(self) -> int:
        """How many times over the method is run."""
        return math.prod(len(axis.knots) for axis in self.axes)

    @property
    def is_linear(self) -> bool:
        """Whether the tangent of the augmented system is the same about every state."""
        sees_state = any(bias.sees_state for bias in self.biases)
        return self.spec.model.is_linear and not self.estimated and not sees_state

    @property
    def has_exact_spread(self) -> bool:
        """Whether a covariance can be carried through the model without approximation."""
        return self.is_linear and self.size <= MAX_KALMAN_SIZE

    @property
    def inflation_factor(self) -> float:
        """The stated factor of inflation, from which an adaptive one starts."""
        inflation = getattr(self.spec.method, "inflation", None)
        return inflation.factor if inflation else 1.0

    @property
    def adapts_inflation(self) -> bool:
        inflation = getattr(self.spec.method, "inflation", None)
        return inflation is not None and inflation.adaptive

    @cached_property
    def estimate_slices(self) -> dict[str, slice]:
        """Where each estimate stands in a report, which starts with the n variables."""
        sizes = {term.name: len(term.mean) for term in self.terms}
        if self.adapts_inflation:
            sizes[INFLATION_FACTOR] = 1
        ends = accumulate(sizes.values(), initial=self.n)
        return {name: slice(*pair) for name, pair in zip(sizes, pairwise(ends), strict=True)}

    @property
    def report_size(self) -> int:
        return max((part.stop for part in self.estimate_slices.values()), default=self.n)

    @cached_property
    def anchors(self) -> Ints:
        """The variable at which each column sits, or -1 if it is global."""
        parts = [term.anchors for term in self.terms if term.block]
        parts += [self.memory.anchors] if self.memory else []
        return np.concatenate([np.arange(self.n), *parts])

    @cached_property
    def uncertain(self) -> Mask:
        """The columns that inflation may disturb: all but the known parts of a bias."""
        parts = [term.prior.sd + term.noise.sd > 0 for term in self.terms if term.block]
        parts += [self.memory.Q.sd[self.memory.anchors] > 0] if self.memory else []
        return np.concatenate([np.ones(self.n, dtype=bool), *parts])

    @cached_property
    def row_names(self) -> list[str]:
        """What a row's `sensor` may be: the sensors, then the inputs."""
        return [*self.sensors.names, *self.inputs]

    def _reserve(self, term: Term) -> None:
        self.size = term.block.stop if term.block else self.size

    def _bias(self, entry: int) -> BiasTerm:
        with blaming(f"bias.{entry}"):
            term = self._shaped(self.spec.bias[entry])
        if term.spec.period:
            term = PeriodicBias.of(term, self.size)
        self._reserve(term)
        return term

    def _shaped(self, spec: Bias) -> BiasTerm:
        match spec.shape:
            case Polynomial():
                return polynomial_term(spec, spec.shape, self.size, self.layout)
            case Expressions():
                known = [*self.parameters], [*self.inputs], self._resolve_estimates().values()
                let = self.spec.model.intermediates()
                return expressions_term(
                    spec, spec.shape, self.size, self.layout, self.variables, known, let
                )
            case Regression():
                return regression_term(spec, spec.shape, self.size, self.layout, self.sensors)
            case _:
                return bias_term(spec, self.size, self.layout, self.sensors)

    def _parameter(self, name: str, parameter: str) -> ParameterTerm:
        slot, usual = list(self.parameters).index(parameter), self.parameters[parameter]
        with blaming(f"estimate.{name}"):
            term = parameter_term(name, self.spec.estimate[name], self.size, slot, usual)
        self._reserve(term)
        return term

    def _resolve_estimates(self) -> dict[str, str]:
        """The model parameter that each name in `estimate` stands for. It joins `parameters`."""
        resolved: dict[str, str] = {}
        for name in (name for name in self.spec.estimate if not name.startswith(PREFIX)):
            parameter = name.removeprefix("model.parameters.")
            with blaming(f"estimate.{name}"):
                self.parameters[parameter] = self.spec.model.parameter(parameter)
                if parameter in resolved.values():
                    raise InputError("", f"{parameter!r} is already estimated")
            resolved[name] = parameter
        return resolved

    def _memory(self) -> Memory | None:
        error = self.spec.model_error
        if error is None or error.memory is None:
            return None
        with blaming("model_error"):
            Q = covariance_of(error, self.n, self.layout)
        terms = []
        for name in (name for name in self.spec.estimate if name.startswith(PREFIX)):
            with blaming(f"estimate.{name}"):
                if not Q.sd.any():
                    raise InputError("", "has no effect while model_error has no variance")
                term = memory_parameter(name, self.spec.estimate[name], error.memory, self.size)
                if not term.block:
                    self.axes.append(MemoryAxis(term))
            terms.append(term)
            (self.estimated if term.block else self.weighed).append(term)
            self._reserve(term)
        memory = Memory.of(error.memory, Q, terms, self.size)
        self.size = memory.stop
        return memory

    def _prior(self) -> tuple[Floats, Noise]:
        mean = np.zeros(self.size)
        sources: list[tuple[slice, Covariance]] = []
        if prior := self.spec.prior:
            with blaming("prior"):
                if prior.mean is None and prior.diffuse is not True:
                    raise InputError("mean", "is required: one number, or one for each variable")
                mean[: self.n] = one_for_each(
                    0.0 if prior.mean is None else prior.mean, self.n, "mean"
                )
                sources.append((slice(0, self.n), covariance_of(prior, self.n, self.layout)))
        for term in self.terms:
            if term.block:
                mean[term.block] = term.mean
                sources.append((term.block, term.prior))
        sources += self.memory.prior if self.memory else []
        return mean, Noise(tuple(sources), self.size)

    def _noise(self, every: Timing) -> Noise:
        sources = [(t.block, t.noise) for t in self.terms if t.block and t.every == every]
        echo = None
        if self.memory and every == "step":
            remembered, echo = self.memory.noise
            sources = remembered + sources
        elif (error := self.spec.model_error) and error.every == every:
            with blaming("model_error"):
                sources.insert(0, (slice(0, self.n), covariance_of(error, self.n, self.layout)))
        return Noise(tuple(source for source in sources if source[1].sd.any()), self.size, echo)

    def _limits(self) -> Floats | None:
        """The lowest and highest value of each column, (2, size), if any is bounded."""
        bounded = [term for term in self.estimated if np.isfinite(term.limits).any()]
        if not self.spec.bounds and not bounded:
            return None
        limits = np.repeat([[-np.inf], [np.inf]], self.size, axis=1)
        for term in bounded:
            limits[:, term.block] = term.limits[:, None]
        fields = {field.name: field.variables for field in self.layout.fields}
        for name, bound in self.spec.bounds.items():
            if name in self.variables:
                columns = np.array([self.variables[name]])
            elif name in fields:
                columns = fields[name][fields[name] >= 0]
            else:
                known = [*fields, *(self.spec.model.variable_names or ())]
                raise InputError(f"bounds.{name}", unknown_name("field or variable", name, known))
            limits[0, columns] = np.maximum(limits[0, columns], bound.ends[0])
            limits[1, columns] = np.minimum(limits[1, columns], bound.ends[1])
            if (limits[0, columns] > limits[1, columns]).any():
                raise InputError(f"bounds.{name}", "leaves no value that the other bounds allow")
        if self.layout.dry is not None:
            limits[:, np.flatnonzero(self.layout.dry)] = 0
        return limits


def check(spec: SystemSpec) -> None:
    """Raise InputError unless the system can work, as far as is known before any forecast."""
    refuse_twin_options(spec)
    model = spec.model
    if not isinstance(model, External):
        Plan(spec)
        return
    check_compatibility(spec)
    size = model.size or len(model.variables or getattr(model.grid, "coordinates", ()))
    if size and model.grid:
        with blaming("model"):
            layout = model.grid.layout(size)
        Plan(spec, layout)
