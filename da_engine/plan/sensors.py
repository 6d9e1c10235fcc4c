"""A system's named sensors, as one table."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack

from da_engine.core.arrays import Floats, Ints
from da_engine.core.errors import InputError, blaming
from da_engine.core.expressions import Formulas, Node, check_total_length, indices_in
from da_engine.core.variables import Variables
from da_engine.covariances.covariance import Covariance, Dense
from da_engine.covariances.meshes import strided
from da_engine.covariances.uncertainties import covariance_of, one_for_each
from da_engine.geometry import places
from da_engine.geometry.layout import Layout
from da_engine.spec import sensors as specs


@dataclass(frozen=True, eq=False)
class Group:
    """The sensors that one entry of `sensors` describes."""

    numbers: slice
    error: Covariance


class Sensors:
    """A system's sensors, known by their numbers. Each attribute has an entry for each sensor."""

    def __init__(
        self,
        stated: Sequence[specs.SensorSpec],
        variables: Variables,
        layout: Layout,
        parameters: Sequence[str],
        let: Mapping[str, Node],
    ) -> None:
        self._variables, self._layout, self._parameters = variables, layout, parameters
        self._let = let
        self._trees: dict[int, Node] = {}
        self.names: list[str] = []
        self.groups: list[Group] = []
        self.positions: dict[int, list[float]] = {}
        """Of the point sensors."""
        self.direct = np.full(len(variables), -1)
        """For each variable, the sensor that reads it as it is, or -1."""
        check_total_length(
            {
                f"sensors.{entry}.expression": spec.expression
                for entry, spec in enumerate(stated)
                if isinstance(spec, specs.ExpressionSensor)
            }
        )
        self._search_once(stated)
        blocks = [csr_array((0, len(variables)))]
        for entry, spec in enumerate(stated):
            with blaming(f"sensors.{entry}"):
                blocks.append(self._add(spec))
        self.weights: csr_array = vstack(blocks, format="csr")
        """(m, n) what each sensor reads; for a formula, only which variables it depends on."""
        counts = [group.error.size for group in self.groups]
        self.variance: Floats = np.concatenate([[], *(g.error.variances for g in self.groups)])
        self.is_log = np.repeat([spec.transform == "log" for spec in stated], counts).astype(bool)
        self.period: Floats = np.repeat([spec.period or 0.0 for spec in stated], counts)
        """Zero unless the sensor reads an angle."""
        self.reads_one_field = np.repeat(
            [spec.kind in ("direct", "point") for spec in stated], counts
        ).astype(bool)
        """Whether the value is that of a field at a place: the field of the sensor's anchor."""
        with blaming("sensors"):
            self.formulas = Formulas(tuple(self._trees.values()))
        self.formula = np.full(len(self.names), -1)
        """The sensor's place among `formulas`, or -1."""
        self.formula[list(self._trees)] = np.arange(len(self._trees))
        if len(self.numbers) < len(self.names):
            name = Counter(self.names).most_common(1)[0][0]
            raise InputError("sensors", f"two are called {name!r}; each needs its own name")

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    @cached_property
    def anchors(self) -> Ints:
        """The variable that each sensor reads most of, or -1 if it reads none."""
        heaviest = abs(self.weights).argmax(axis=1) if self.names else 0
        return np.where(np.diff(self.weights.indptr) > 0, heaviest, -1)

    def _search_once(self, stated: Sequence[specs.SensorSpec]) -> None:
        """Place all point sensors in one search of the grid, which `places` remembers."""
        located = []
        for entry, spec in enumerate(stated):
            if isinstance(spec, specs.PointSensor):
                with blaming(f"sensors.{entry}"):
                    located.append(self._locate(spec))
        if located:
            fields, positions = zip(*located, strict=True)
            places.readers(self._layout, np.array(fields), np.array(positions))

    def _locate(self, spec: specs.PointSensor) -> tuple[int, list[float]]:
        field = places.field_number(self._layout, spec.field)
        return field, places.position(self._layout, spec.location, field)

    def _add(self, spec: specs.SensorSpec) -> csr_array:
        first = len(self.names)
        if isinstance(spec, specs.DirectSensors):
            chosen = self._chosen(spec)
            self.names += map(self._variables.name, chosen.tolist())
            if spec.transform is None:
                self.direct[chosen] = first + np.arange(len(chosen))
            weights = selection(chosen, len(self._variables))
            error = covariance_of(spec, len(chosen), self._layout, chosen)
        else:
            if spec.correlation:
                raise InputError("correlation", "has no effect on a single sensor")
            self.names.append(spec.name)
            weights = self._row(spec, first)
            error = covariance_of(spec, 1, self._layout)
        if error.variances.min() < 1e-200:
            field = "covariance" if spec.covariance else "variance"
            raise InputError(field, "must be above zero; give an exact sensor a small variance")
        if spec.correlation and abs(spec.correlation.between_levels) == 1:
            raise InputError("correlation.between_levels", "must be inside -1 to 1 for sensors")
        if isinstance(error.correlation, Dense) and error.correlation.least_eigenvalue < 1e-12:
            raise InputError("covariance", "must be positive definite, and this one is singular")
        self.groups.append(Group(slice(first, len(self.names)), error))
        return weights

    def _chosen(self, spec: specs.DirectSensors) -> Ints:
        if spec.variables is None:
            indices = np.arange(len(self._variables))
        else:
            indices = np.array([self._variables.index(one, "variables") for one in spec.variables])
        if isinstance(spec.stride, list):
            return strided(self._layout, indices, spec.stride)
        return indices[:: spec.stride].copy()

    def _row(
        self, spec: specs.LinearSensor | specs.ExpressionSensor | specs.PointSensor, number: int
    ) -> csr_array:
        """(1, n) what the sensor reads."""
        n = len(self._variables)
        match spec:
            case specs.PointSensor():
                field, at = self._locate(spec)
                self.positions[number] = at
                weights = places.readers(self._layout, np.array([field]), np.array([at]))
                if not weights.nnz:
                    raise InputError("location", "is on land or outside the grid")
                return weights
            case specs.ExpressionSensor():
                texts = {"expression": spec.expression}
                (tree,) = Formulas.parse(texts, self._variables, self._parameters, self._let).trees
                self._trees[number] = tree
                entries = dict.fromkeys(indices_in(tree, "variable"), 1.0)
            case specs.LinearSensor():
                if isinstance(spec.weights, list):
                    entries = dict(enumerate(one_for_each(spec.weights, n, "weights").tolist()))
                else:
                    entries = {
                        self._variables.index(name, "weights"): weight
                        for name, weight in spec.weights.items()
                    }
                if not any(entries.values()):
                    raise InputError("weights", "are all zero, so the sensor would see nothing")
        columns = sorted(column for column, weight in entries.items() if weight)
        values = np.array([entries[column] for column in columns], dtype=float)
        return csr_array((values, columns, [0, len(columns)]), shape=(1, n))


def selection(columns: Ints, width: int) -> csr_array:
    """The matrix whose i-th row picks columns[i]."""
    count = len(columns)
    return csr_array((np.ones(count), columns, np.arange(count + 1)), shape=(count, width))


def columns_in(matrix: csr_array) -> Ints:
    """The columns that hold an entry. Counting is linear, where np.unique's hashing is not."""
    return np.flatnonzero(np.bincount(matrix.indices))
