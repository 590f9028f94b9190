"""Mixed models of counts and proportions, by Laplace's approximation.

    η = offset + Xβ + Σ Z u,    u = Λv, with the terms of a `System`

ℓ(η) is a row's log-probability, s = ℓ' its score and w = -ℓ'' its weight. The parameters are the terms' θ; then the
negative binomial's dispersion α, in the place of the residual variance; and then β.

With M = I + Λ'Z'WZΛ at the mode of the random effects, the log-likelihood is Σℓ - |v|²/2 - log|M|/2.
The mode moves with the parameters, and that changes only log|M|: by -2t'dη, where t = -h w'/2 and h is the
diagonal of ZCZ', for C = ΛM⁻¹Λ'. One solve, for ZCZ't, gives that part for every parameter.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from diallel._estimation.families import Family
from diallel._estimation.normal import Normal
from diallel._estimation.objective import Objective, Point
from diallel._estimation.residuals import Independent, WorkingWeights
from diallel._estimation.shapes import Coefficients, Diagonal, Values
from diallel._estimation.structured_equations import StructuredEquations
from diallel._estimation.system import Subset, System
from diallel._typing import Array

_MODE_TOLERANCE = 1e-8
_MODE_STEPS = 200
_LONGEST_STEP = 4.0  # in the fixed part of any row's η
_LEAST_WEIGHT = 1e-7  # keeps the working equations definite where a fixed term separates the data


def _random_part(system: System) -> System:
    return System(system.fixed[:, :0], system.terms, WorkingWeights(system.nobs), np.ones(system.nobs))


@dataclass(frozen=True, eq=False)
class Laplace(Objective):
    """`random` is the system without X, whose equations give the mode."""

    random: System
    family: Family
    offset: Array

    @classmethod
    def of(cls, system: System, family: Family, offset: Array, estimates_dispersion: bool) -> Laplace:
        dispersion = Diagonal(np.ones(1), held=frozenset([] if estimates_dispersion else [0]))
        shapes = [*(term.shape for term in system.terms), dispersion, Coefficients(system.rank)]
        return cls(system, shapes, _random_part(system), family, offset)

    @property
    def name(self) -> str:
        return "Laplace"

    @property
    def tolerance(self) -> float:
        return 1e-8

    def at(self, theta: Array, near: Array | None = None, rescale: bool = False) -> LaplacePoint:
        return LaplacePoint(self, theta, self.family.rough_predictor() if near is None else near)

    def on_rows(self, subset: Subset, values: Values) -> tuple[Laplace, Values]:
        system = subset.system
        family = replace(self.family, counts=self.family.counts[subset.rows], trials=self.family.trials[subset.rows])
        beta = system.fixed_only.detrend(self.system.fixed[subset.rows] @ values[-1])[0]
        shapes = [*self.shapes[:-1], Coefficients(system.rank)]
        return Laplace(system, shapes, _random_part(system), family, self.offset[subset.rows]), [*values[:-1], beta]

    def without(self, term: int, values: Values) -> tuple[Laplace, Values]:
        """The term is held at zero, since the equations need at least one."""
        size = len(self.shapes[term])
        shapes = [*self.shapes[:term], Coefficients.constant(size), *self.shapes[term + 1 :]]
        return replace(self, shapes=shapes), [*values[:term], np.zeros(size), *values[term + 1 :]]

    def simulated(self, theta: Array, rng: np.random.Generator) -> Laplace:
        count = self.random.theta_bounds[-1]
        eta = self.offset + self.system.fixed @ theta[count + 1 :] + self.system.draw_effects(theta, rng)
        return replace(self, family=replace(self.family, counts=self.family.draw(eta, theta[count], rng)))


class LaplacePoint(Point):
    """The mode at these parameters, sought from the linear predictor `near`."""

    def __init__(self, objective: Laplace, theta: Array, near: Array) -> None:
        count = objective.random.theta_bounds[-1]
        self.objective = objective
        self.theta = theta
        self.variances = theta[:count]
        self.alpha = float(theta[count])
        self.beta = theta[count + 1 :]
        self.base = objective.offset + objective.system.fixed @ self.beta
        self._matrix = objective.random.matrix
        self._find_mode(near)
        self.near = self.eta

    @cached_property
    def llf(self) -> float:
        logdet = np.log(self._equations.elimination.pivots).sum()
        return float(self._height(self.eta, self._white) + self.objective.family.constant(self.alpha) - 0.5 * logdet)

    @property
    def noise(self) -> float:
        return 1e-6

    @property
    def effects(self) -> Array:
        return np.r_[self._random_effects, self.beta]

    def _height(self, eta: Array, white: Array) -> float:
        return float(self.objective.family.kernel(eta, self.alpha).sum() - 0.5 * white @ white)

    def _newton(self, eta: Array) -> tuple[Array, Array]:
        """The η and v that maximise the quadratic expansion at `eta`."""
        score, self.weights, self._weight_slope = self.objective.family.derivatives(eta, self.alpha)
        self._equations = StructuredEquations(self.objective.random, self.variances, weights=self.weights)
        right = (self.weights * (eta - self.base) + score) @ self._matrix
        effects, white = self._equations.solve_both_ways(right[:, None])
        self._random_effects = effects[:, 0]
        moved = self.base + self._matrix @ self._random_effects
        self.score = score - self.weights * (moved - eta)  # or large weights would magnify the mode's last error
        return moved, white[:, 0]

    def _find_mode(self, near: Array) -> None:
        self.eta, self._white = eta, white = self._newton(near)
        change = np.abs(eta - near).max()
        if change > 3:  # the expansion is not to be trusted so far, and no random effects may be the better start
            eta, white = max((eta, white), (self.base, 0 * white), key=lambda pair: self._height(*pair))
        for _ in range(_MODE_STEPS):
            if change < _MODE_TOLERANCE:
                return
            self.eta, self._white = self._newton(eta)
            before = change
            change = np.abs(self.eta - eta).max()
            if before <= change < 1e-5:  # what is left is rounding
                return
            eta, white = self._damped(eta, white) if change > 0.1 else (self.eta, self._white)
        raise np.linalg.LinAlgError("The mode of the random effects was not found.")

    def _damped(self, eta: Array, white: Array) -> tuple[Array, Array]:
        """As much of the step from these values to the latest as goes uphill."""
        height = self._height(eta, white)
        for share in 0.5 ** np.arange(40):
            trial = eta + share * (self.eta - eta), white + share * (self._white - white)
            if self._height(*trial) >= height:
                break
        return trial

    @cached_property
    def random_df(self) -> Array:
        """The degrees of freedom that each random effect takes."""
        return -self._equations.elimination.inverse.excess

    @cached_property
    def _directions(self) -> Array:
        """(n, the terms' θ): V_i s."""
        return self._matrix @ self._equations.term_directions(self.score @ self._matrix)

    @cached_property
    def gradient(self) -> Array:
        variances = np.zeros(len(self.eta))
        variances[: len(self._equations.class_variances)] = self._equations.class_variances
        pull = -0.5 * variances * self._weight_slope
        moved = self._matrix @ self._equations.apply_inverse((pull @ self._matrix)[:, None])[:, 0]
        left = pull - self.weights * moved
        by_theta = (0.5 * self.score + left) @ self._directions - 0.5 * self._equations.traces
        height, score, weight = self.objective.family.by_dispersion(self.eta, self.alpha)
        by_alpha = height.sum() - 0.5 * variances @ weight + moved @ score
        return np.r_[by_theta, by_alpha, (self.score + left) @ self.objective.system.fixed]

    @cached_property
    def information(self) -> Array:
        """That of the normal model with these weights: the average information on θ and α, and X'V⁻¹X."""
        fixed = self.objective.system.fixed
        size = len(self.variances) + 1
        directions = np.column_stack([self._directions, self.score])  # α adds to each row's variance 1 / w
        weighted = self.weights[:, None] * directions
        weighted_fixed = sparse.csc_array(fixed * self.weights[:, None])
        links = np.hstack([self._matrix.T @ weighted, (self._matrix.T @ weighted_fixed).toarray()])
        taken = links.T @ self._equations.apply_inverse(links)
        of_variances = 0.5 * (directions.T @ weighted - taken[:size, :size])
        return linalg.block_diag(of_variances, (fixed.T @ weighted_fixed).toarray() - taken[size:, size:])

    def lowest(self, lower: Array) -> Array:
        """A variance may fall to a tenth; to zero only once it shrinks its effects hard, as the climb back is slow."""
        lower = lower.copy()
        for each in self.objective.system.single_variances:
            share = self.random_df[each.equations].mean() if each.term else self.alpha * self.weights.mean()
            lower[each.index] = 0.1 * self.theta[each.index] * (share >= 0.1)
        return lower

    def overreach(self, step: Array) -> float:
        return float(np.abs(self.objective.system.fixed @ step[len(self.variances) + 1 :]).max() / _LONGEST_STEP)

    @cached_property
    def working_model(self) -> tuple[Normal, Array]:
        """The normal model of the working response, with the weights at the mode; and its θ, whose residual is 1."""
        system = self.objective.system
        weights = np.maximum(self.weights, _LEAST_WEIGHT)
        residual = Independent([Diagonal(np.ones(1), definite=True, held=frozenset([0]))], system.residual.groups)
        response = self.eta - self.objective.offset + self.score / weights
        working = Normal.of(System(system.fixed, system.terms, residual, weights), response, reml=True)
        return working, np.append(self.variances, 1.0)
