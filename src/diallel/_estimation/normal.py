"""The REML or ML likelihood of a normal trait, in lme4's convention."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from diallel._estimation.equations import Equations, equations_at
from diallel._estimation.information import is_definite
from diallel._estimation.objective import Objective, Point
from diallel._estimation.shapes import Values
from diallel._estimation.structured_equations import StructuredEquations
from diallel._estimation.system import Subset, System
from diallel._typing import Array

# The equations divide by the residual variances, so one of those can only approach zero.
_VANISHED = 1e-6  # it counts as zero once it holds this share of its rows' degrees of freedom
_SMALLEST = 1e-13  # or is this share of the largest variance, below which rounding swamps it
_EXACT = 1e-8  # or this share, if the effects fit every row exactly and the likelihood has no maximum
_EXACT_RATIO = 1e-6  # they do so when the residual sum of squares is this share of its expectation
_STEEPEST_FALL = 1e-3  # a step leaves at least this share of a residual variance, so that an overshoot can be undone
_LARGE = 1_000  # equations, beyond which an iteration with structures is dear


def equations_of(system: System, theta: Array, marginal: bool = False) -> Equations | StructuredEquations:
    """With `marginal`, X is left out, so that V⁻¹ stands for P."""
    if system.problem is None:
        return StructuredEquations(system, theta, marginal=marginal)
    return equations_at(system.problem, theta, marginal=marginal)


@dataclass(frozen=True, eq=False)
class Normal(Objective):
    """An `outside` mean square, with its df, is more data on the last variance."""

    response: Array
    reml: bool
    outside: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(cls, system: System, response: Array, reml: bool) -> Normal:
        return cls(system, system.shapes, response, reml)

    @cached_property
    def detrended(self) -> tuple[Array, Array]:
        """The least-squares coefficients, and the whitened residuals."""
        return self.system.fixed_only.detrend(self.response)

    @property
    def name(self) -> str:
        return "REML" if self.reml else "ML"

    @property
    def tolerance(self) -> float:
        if self.system.problem is not None:
            return 1e-11
        return 1e-8 if self.system.size <= _LARGE else 1e-5

    @property
    def keeps_last_point(self) -> bool:
        return self.system.problem is None

    def at(self, theta: Array, near: Array | None = None, rescale: bool = False) -> NormalPoint:
        return NormalPoint(self, theta) if self.system.problem is None else VariancesPoint(self, theta, rescale)

    def on_rows(self, subset: Subset, values: Values) -> tuple[Normal, Values]:
        shapes = [self.shapes[k] for k in subset.shapes]
        return Normal(subset.system, shapes, self.response[subset.rows], self.reml), [values[k] for k in subset.shapes]

    def without(self, term: int, values: Values) -> tuple[Normal, Values]:
        smaller = replace(
            self, system=self.system.without(term), shapes=[*self.shapes[:term], *self.shapes[term + 1 :]]
        )
        return smaller, [*values[:term], *values[term + 1 :]]

    def with_nothing_held(self) -> Normal:
        return replace(self, shapes=[replace(shape, held=frozenset()) for shape in self.shapes])

    def simulated(self, theta: Array, rng: np.random.Generator) -> Normal:
        return replace(self, response=self.system.draw(theta, rng))


class NormalPoint(Point):
    """V_i is the derivative of V by θ_i. With `rescale`, θ is first multiplied by the factor that is best for it."""

    def __init__(self, objective: Normal, theta: Array, rescale: bool = False) -> None:
        self.objective = objective
        self.system = objective.system
        self.equations = equations_of(self.system, theta)
        self.solution = self.equations.solve(objective.detrended[1][:, None])
        self._variance = self.equations if objective.reml else equations_of(self.system, theta, marginal=True)
        square, df = objective.outside
        total = self.solution.total + (df * square / theta[-1] if df else 0.0)
        self._factor = total / (self._variance.df + df) if rescale else 1.0
        self._unit = self.equations.unit * self._factor
        self.theta = theta * self._factor
        self._outside = np.zeros((2, len(theta)))
        """That mean square's part in the traces, and in the forms."""
        if df:
            self._outside[:, -1] = df / self.theta[-1], df * square / self.theta[-1] ** 2

    @cached_property
    def llf(self) -> float:
        constant = self._variance.df * np.log(2 * np.pi * self._factor)
        if self._outside.any():
            constant += self.objective.outside[1] * np.log(self.theta[-1]) + self._outside[1, -1] * self.theta[-1]
        return float(-0.5 * (self._variance.logdet + constant + self.solution.total / self._factor))

    @property
    def noise(self) -> float:
        return 1e-12 * (self.system.nobs + abs(self.llf))

    @property
    def effects(self) -> Array:
        effects = self.solution.effects[:, 0].copy()
        effects[self.system.fixed_part] += self.objective.detrended[0]
        return effects

    @property
    def traces(self) -> Array:
        """tr(PV_i)."""
        return self._variance.traces / self._unit + self._outside[0]

    @cached_property
    def forms(self) -> Array:
        """y'PV_iPy."""
        return self.equations.forms_by_parameter(self.solution) / self._factor / self._unit + self._outside[1]

    @property
    def gradient(self) -> Array:
        return 0.5 * (self.forms - self.traces)

    @cached_property
    def _second_order(self) -> tuple[Array, Array]:
        return self.equations.second_order(self.solution)

    @property
    def information(self) -> Array:
        return self._second_order[0] / self._factor / np.outer(self._unit, self._unit) + self._of_outside(1)

    def _of_outside(self, row: int) -> Array | float:
        return np.diag(self._outside[row] / (2 * self.theta[-1])) if self._outside.any() else 0.0

    @property
    def effect_slopes(self) -> Array:
        """(equations, len θ): the derivatives of the effects."""
        return self._second_order[1] / self._unit

    @property
    def expected_information(self) -> Array:
        """Fisher's."""
        return self._variance.expected_information / self._factor**2 + self._of_outside(0)

    @property
    def ratios(self) -> Array:
        """Each single variance's y'PV_iPy over its expectation, which is 1 at an interior maximum; 1 for the rest."""
        is_single = np.isin(np.arange(len(self.theta)), [each.index for each in self.system.single_variances])
        return np.divide(self.forms, self.traces, out=np.ones(len(self.theta)), where=is_single & (self.traces > 0))

    @property
    def curvature(self) -> Array:
        """Average information, divided by the ratios, estimates the expected information.

        That changes nothing at the maximum, but crosses orders of magnitude in one step where it would else crawl.
        """
        root = np.sqrt(np.clip(self.ratios, 1e-8, None))  # a ratio is zero when all of a term's predictions are
        return self.information / np.outer(root, root)

    @property
    def typical_information(self) -> Array:
        """The expected information where that is cheap, and else its estimate."""
        return self.curvature


class VariancesPoint(NormalPoint):
    """Where every parameter is a single variance, so that a residual one can be followed until it vanishes."""

    @cached_property
    def _is_residual(self) -> Array:
        return np.arange(len(self.theta)) >= self.system.theta_bounds[len(self.system.terms)]

    @property
    def noise(self) -> float:
        """A few units in the last place of a sum over the rows, times the condition of the equations."""
        condition = 10 + self.theta.max() / self.theta[self._is_residual].min()
        return 1e-15 * (self.system.nobs + abs(self.llf)) * condition

    @property
    def curvature(self) -> Array:
        estimate = super().curvature
        moving = ~self.vanished & ((self.theta > 0) | (self.gradient > 0))
        return estimate if is_definite(estimate[np.ix_(moving, moving)]) else self.expected_information

    @property
    def typical_information(self) -> Array:
        return self.expected_information

    @cached_property
    def _shares(self) -> Array:
        """Of each residual group's degrees of freedom, that which the effects leave to it."""
        return (self.traces * self.theta)[self._is_residual] / np.bincount(self.system.residual.groups)

    @cached_property
    def _negligible(self) -> Array:
        """For each residual variance, the value below which it counts as zero."""
        fits_exactly = (self.forms < _EXACT_RATIO * self.traces)[self._is_residual]
        return np.where(fits_exactly, _EXACT, _SMALLEST) * self.theta.max()

    @cached_property
    def vanished(self) -> Array:
        is_small = self._is_residual.copy()
        is_small[self._is_residual] = (self._shares < _VANISHED) | (self.theta[self._is_residual] < self._negligible)
        return is_small & (self.gradient < 0)

    @property
    def is_pole(self) -> bool:
        return bool(((self.traces * self.theta)[self.vanished] > 0.5).any())

    def lowest(self, lower: Array) -> Array:
        """Near zero a residual variance is proportional to its share.

        Its limits lie a little beyond the two thresholds for vanishing, so that a step to one crosses the threshold.
        """
        residual = self.theta[self._is_residual]
        by_share = residual * np.clip(0.5 * _VANISHED / np.maximum(self._shares, 1e-300), _STEEPEST_FALL, 1)
        return np.r_[lower[~self._is_residual], np.maximum(by_share, np.minimum(residual, 0.1 * self._negligible))]
