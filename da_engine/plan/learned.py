"""A bias that is a function of the state: what a polynomial and a sum of expressions share.

The state holds the coefficients of standardised arguments, (argument - centre) / scale. A report
holds those of the arguments as they are, which no change of the frame disturbs.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from da_engine.core.arrays import Floats, Ints, Mask
from da_engine.core.errors import InputError
from da_engine.core.variables import Variables
from da_engine.covariances.covariance import Covariance
from da_engine.covariances.uncertainties import covariance_of, one_for_each
from da_engine.geometry.layout import Layout
from da_engine.plan.frames import Frame
from da_engine.plan.terms import BiasTerm
from da_engine.spec.unknowns import Bias


@dataclass(frozen=True, eq=False)
class LearnedTerm(BiasTerm, ABC):
    """Coefficients in G groups of c, and an argument for each group. `state.curves` applies it."""

    sees_state = True

    varies_in_time: bool
    """Whether it reads the time or an input."""
    groups: int
    centre: Floats | None
    """(G,) None if it is to be found; `scale` likewise."""
    scale: Floats | None

    @abstractmethod
    def substitution(self, shift: Floats, factor: Floats) -> Floats:
        """S (G, c, c), such that b S is the same function of v as b is of shift + factor * v."""

    @abstractmethod
    def summands(self, variables: Variables) -> dict[str, list[tuple[int, str]]]:
        """By the variable corrected: the number of each coefficient, and what it multiplies."""

    @abstractmethod
    def patterns_at(self, x: Floats, known: Floats, time: float, frame: Frame) -> csr_array:
        """(coefficients, n) what each adds at the state x, given the parameters and inputs."""

    def for_groups(self, of_arguments: Mask) -> Mask:
        """The groups that read any of these arguments."""
        return of_arguments

    @property
    def finds_frame(self) -> bool:
        return self.centre is None or self.scale is None

    @property
    def is_watched(self) -> bool:
        """Whether it needs to be shown the analyses."""
        return self.finds_frame

    @cached_property
    def stated(self) -> Frame:
        """The frame to which `mean` belongs. What is to be found counts as the user's own units."""
        centre = np.zeros(self.groups) if self.centre is None else self.centre
        scale = np.ones(self.groups) if self.scale is None else self.scale
        return Frame(centre, scale, np.full(self.groups, not self.finds_frame))

    def rebasing(self, old: Frame, new: Frame) -> Floats:
        """(G, c, c) takes the coefficients of one frame to those of the same curve in another."""
        return self.substitution((new.centre - old.centre) / old.scale, new.scale / old.scale)

    def to_own_units(self, frame: Frame) -> Floats:
        return self.substitution(-frame.centre / frame.scale, 1 / frame.scale)


def by_groups(b: Floats, matrices: Floats) -> Floats:
    """Multiply each group of the coefficients b (K, G c) by its own of the matrices (G, c, c)."""
    if len(matrices) == 1:
        return np.asarray(b @ matrices[0])
    groups = b.reshape(len(b), *matrices.shape[:2]).swapaxes(0, 1)
    return np.asarray((groups @ matrices).swapaxes(0, 1).reshape(b.shape))


def common_fields(
    spec: Bias, column: int, layout: Layout, anchors: Ints, groups: int, finds_centre: bool
) -> dict[str, Any]:
    """Check and size what any `LearnedTerm` has. `anchors` has an entry for each coefficient."""
    size = len(anchors)

    def for_all(values: float | list[float] | None) -> Any:
        is_one_set = isinstance(values, list) and len(values) * groups == size > groups
        return values * groups if is_one_set and isinstance(values, list) else values

    stated = spec.model_copy(update={"variance": for_all(spec.variance)})
    prior = covariance_of(stated, size, layout)
    noise_sd = np.sqrt(one_for_each(for_all(spec.noise_variance), size, "noise_variance"))
    is_uncertain = prior.sd.any() or noise_sd.any()
    if spec.forecast_covariance == "raw" and not is_uncertain:
        raise InputError("forecast_covariance", "has no effect on a known bias; give it a variance")
    frame: dict[str, Floats | None] = {}
    for option, usual, is_found in ("centre", 0.0, finds_centre), ("scale", 1.0, True):
        if (given := getattr(spec.shape, option)) is not None:
            frame[option] = one_for_each(given, groups, f"shape.{option}")
        elif not (is_found and is_uncertain):
            frame[option] = np.full(groups, usual)
        elif prior.correlation or not prior.sd.all():
            raise InputError(
                f"shape.{option}",
                "is required beside a full covariance or a variance of zero, which would not mean "
                "the same once it changed",
            )
        else:
            frame[option] = None
    return frame | {
        "name": spec.name,
        "block": slice(column, column + size) if is_uncertain else None,
        "mean": one_for_each(for_all(spec.mean), size, "mean"),
        "prior": prior,
        "noise": Covariance(noise_sd),
        "every": spec.every,
        "anchors": anchors,
        "spec": spec,
        "patterns": None,
        "targets": None,
        "width": layout.size,
        "groups": groups,
    }
