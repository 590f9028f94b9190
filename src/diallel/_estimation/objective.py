"""What the search, the refits and the inference need of a likelihood. `normal` and `laplace` are the two kinds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from diallel._estimation.shapes import Autocorrelation, Shape, Values, is_held, split, theta_of
from diallel._estimation.steps import free_directions
from diallel._estimation.system import Subset, System
from diallel._typing import Array

if TYPE_CHECKING:
    from typing_extensions import Self

RIDGE_CORRELATION = 0.98


class Point:
    """The log-likelihood at θ, which rounding may have moved by `noise`, and its derivatives.

    `near` helps the evaluation of a neighbouring point.
    """

    theta: Array
    near: Array | None = None

    @property
    def llf(self) -> float:
        raise NotImplementedError

    @property
    def noise(self) -> float:
        raise NotImplementedError

    @property
    def gradient(self) -> Array:
        raise NotImplementedError

    @property
    def information(self) -> Array:
        """The average information."""
        raise NotImplementedError

    @property
    def curvature(self) -> Array:
        """The information for Newton's step."""
        return self.information

    @property
    def effects(self) -> Array:
        """The random effects, then the fixed parameters, and then any gaps."""
        raise NotImplementedError

    @property
    def vanished(self) -> Array:
        """The residual variances that count as zero, though the equations need them above it."""
        return np.zeros(len(self.theta), dtype=bool)

    @property
    def is_pole(self) -> bool:
        """Whether the likelihood rises without limit as those vanish."""
        return False

    def lowest(self, lower: Array) -> Array:
        """The least θ that a step may reach, given the shapes' own limits."""
        return lower

    def overreach(self, step: Array) -> float:
        """How many times longer a step is than can be trusted."""
        return 1.0


@dataclass(frozen=True, eq=False)
class Objective:
    """The likelihood of some data under a `system`. It holds arrays only, so that any worker can be sent it."""

    system: System
    shapes: Sequence[Shape]

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def tolerance(self) -> float:
        """The rise in 2 log L, or the squared distance in standard errors, that a search may leave."""
        raise NotImplementedError

    @property
    def keeps_last_point(self) -> bool:
        """Whether a search's last point serves the tables. A rescaled one has its equations at another θ."""
        return True

    def at(self, theta: Array, near: Array | None = None, rescale: bool = False) -> Point:
        """LinAlgError where it cannot be evaluated. With `rescale`, θ may first be multiplied by its best factor."""
        raise NotImplementedError

    def on_rows(self, subset: Subset, values: Values) -> tuple[Self, Values]:
        """The likelihood of some rows, and these values as a start for it."""
        raise NotImplementedError

    def without(self, term: int, values: Values) -> tuple[Self, Values]:
        """The same, for the model without a random term."""
        raise NotImplementedError

    def simulated(self, theta: Array, rng: np.random.Generator) -> Self:
        """The likelihood of new data from the model."""
        raise NotImplementedError

    def holding(self, values: Values, place: int, index: int, at: float) -> tuple[Self, Values]:
        """With one parameter of one shape held; see `Shape.holding`."""
        shapes = list(self.shapes)
        moved = list(values)
        shapes[place], moved[place] = shapes[place].holding(values[place], index, at)
        return replace(self, shapes=shapes), moved


class Climb(NamedTuple):
    """How the search from one start ended."""

    start: str
    llf: float
    converged: bool
    iterations: int
    on_ridge: bool = False
    is_pole: bool = False


@dataclass(eq=False)
class Maximum:
    """The best `values` that a search found, with the average information there, and the record of all its `climbs`.

    A residual variance that has `vanished` keeps a small value. The design says nothing of the `unknown` elements.
    """

    objective: Objective
    values: Values
    information: Array
    vanished: Array
    climb: Climb
    climbs: Sequence[Climb]
    unknown: Array
    last_point: Point | None = field(default=None, repr=False)

    @classmethod
    def at(cls, objective: Objective, values: Values, point: Point, start: str, converged: bool, steps: int) -> Maximum:
        shapes = objective.shapes
        correlations = [
            value[0] for shape, value in zip(shapes, values, strict=True) if isinstance(shape, Autocorrelation)
        ]
        on_ridge = bool(max(correlations, default=0) > RIDGE_CORRELATION)
        climb = Climb(start, point.llf, converged, steps, on_ridge, point.is_pole)
        vanished = point.vanished & ~is_held(shapes)
        return cls(objective, values, point.information, vanished, climb, [climb], np.zeros_like(vanished))

    @property
    def llf(self) -> float:
        return self.climb.llf

    @property
    def converged(self) -> bool:
        return self.climb.converged

    @cached_property
    def theta(self) -> Array:
        return theta_of(self.objective.shapes, self.values)

    @property
    def at_zero(self) -> Array:
        return (self.theta == 0) | self.vanished

    @property
    def point(self) -> Point:
        """It holds a factorisation, so is made only when it is needed."""
        if self.last_point is None:
            self.last_point = self.objective.at(self.theta)
        return self.last_point

    @property
    def parameters(self) -> int:
        return int(sum(shape.count for shape in self.objective.shapes) - self.unknown.sum())

    def directions(self, off_boundary: bool = False) -> Array:
        """Those in which the estimates can move; see `free_directions`."""
        shapes = self.objective.shapes
        free = ~is_held(shapes)
        if not off_boundary:
            parts = zip(shapes, split(shapes, self.theta), strict=True)
            free &= np.concatenate([shape.is_interior(part) for shape, part in parts]) & ~self.vanished
        return free_directions(shapes, self.values, free, off_boundary) * ~self.unknown[:, None]
