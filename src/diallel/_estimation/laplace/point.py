"""The approximate log-likelihood and its gradient at given parameters.

With M = I + ΛZ'WZΛ at the mode of the random effects, the log-likelihood is Σℓ - |v|²/2 - log|M|/2.
The mode moves with the parameters, and that changes only log|M|: by -2t'dη, where t = -h w'/2 and h is the
diagonal of ZCZ', for C = ΛM⁻¹Λ. One solve, for ZCZ't, gives that part for every parameter.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from diallel._estimation.equations import NEGLIGIBLE
from diallel._estimation.laplace.families import Family
from diallel._estimation.problem import Problem
from diallel._solver.elimination import Elimination
from diallel._sparse import hstack_csr, pairs_in_rows
from diallel._typing import Array

_MODE_TOLERANCE, _MODE_STEPS = 1e-8, 200


class System:
    """What does not change during a search: the data, the ordering, and where each row's products go in it."""

    def __init__(self, problem: Problem, family: Family, offset: Array) -> None:
        self.problem, self.family, self.offset = problem, family, offset
        self.count, self.fixed = len(problem.terms), problem.fixed
        # With equal weights, entries of Z'WZ can cancel, as between sca and recip, and so drop out of the ordering.
        uneven = np.random.default_rng(0).uniform(1, 2, problem.nobs)
        self.random = replace(problem, fixed=problem.fixed[:, :0], weights=uneven)
        self.layout = self.random.layout
        self.matrix = matrix = hstack_csr([term.matrix for term in problem.terms])
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        first, second, starts = pairs_in_rows(matrix)
        size = matrix.shape[1]
        keys, entry = np.unique(
            matrix.indices[first].astype(np.int64) * size + matrix.indices[second], return_inverse=True
        )
        self._rows, self._columns = np.divmod(keys, size)
        self._positions = self.layout.locate(self._rows, self._columns)
        self._products = sparse.csr_array(
            (matrix.data[first] * matrix.data[second], entry, starts), (problem.nobs, len(keys))
        )

    def factorise(self, scale: Array, weights: Array) -> Elimination:
        values = np.zeros(self.layout.length)
        values[self._positions] = (weights @ self._products) * scale[self._rows] * scale[self._columns]
        return Elimination(self.layout, values, np.ones(len(scale)), self.random.loadings)

    def row_variances(self, scale: Array, elimination: Elimination) -> Array:
        """h, from the inverse on the factor's own pattern."""
        entries = elimination.inverse.values[self._positions] * scale[self._rows] * scale[self._columns]
        return self._products @ (entries * (2 - (self._rows == self._columns)))


class Point:
    """The mode at these `parameters`, sought from the linear predictor `near`. LinAlgError if it is not found."""

    def __init__(self, system: System, parameters: Array, near: Array) -> None:
        self.system, self.parameters, count = system, parameters, system.count
        self.theta, self.alpha, self.beta = parameters[:count], float(parameters[count]), parameters[count + 1 :]
        self._floored = np.maximum(self.theta, NEGLIGIBLE)
        self._scale = np.sqrt(self._floored)[system.random.term_of]
        self.base = system.offset + system.fixed @ self.beta
        self._find_mode(near)
        logdet = np.log(self._elimination.pivots).sum()
        self.llf = float(self._height(self.eta, self._white) + system.family.constant(self.alpha) - 0.5 * logdet)

    def _height(self, eta: Array, white: Array) -> float:
        return float(self.system.family.kernel(eta, self.alpha).sum() - 0.5 * white @ white)

    def _newton(self, eta: Array) -> tuple[Array, Array]:
        """The η and v that maximise the quadratic expansion at `eta`."""
        system = self.system
        score, self.weights, self._weight_slope = system.family.derivatives(eta, self.alpha)
        self._elimination = system.factorise(self._scale, self.weights)
        right = self._scale * ((self.weights * (eta - self.base) + score) @ system.matrix)
        scaled, white = self._elimination.solve(right[:, None])
        self.effects = self._scale * scaled[:, 0]
        moved = self.base + system.matrix @ self.effects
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
            before, change = change, np.abs(self.eta - eta).max()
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

    def _apply_inverse(self, right: Array) -> Array:
        """C right."""
        return self._scale[:, None] * self._elimination.solve(self._scale[:, None] * right)[0]

    @cached_property
    def traces(self) -> Array:
        """The degrees of freedom that each term takes."""
        return -self.system.random.by_term(self._elimination.inverse.excess)

    @cached_property
    def _directions(self) -> Array:
        """(n, terms): Z_i L_i L_i'Z_i's, which at the mode is Z_i u_i / θ_i."""
        parts = zip(self.system.problem.terms, self.system.random.slices, self._floored, strict=True)
        return np.column_stack([term.matrix @ self.effects[part] / theta for term, part, theta in parts])

    @cached_property
    def gradient(self) -> Array:
        system = self.system
        variances = system.row_variances(self._scale, self._elimination)
        pull = -0.5 * variances * self._weight_slope
        moved = system.matrix @ self._apply_inverse((pull @ system.matrix)[:, None])[:, 0]
        left = pull - self.weights * moved
        by_theta = 0.5 * (system.random.by_term(self._white**2) - self.traces) / self._floored + left @ self._directions
        height, score, weight = system.family.by_dispersion(self.eta, self.alpha)
        by_alpha = height.sum() - 0.5 * variances @ weight + moved @ score
        return np.r_[by_theta, by_alpha, (self.score + left) @ system.fixed]

    @cached_property
    def information(self) -> Array:
        """That of the normal model with these weights: the average information on θ and α, and X'V⁻¹X."""
        system, size = self.system, self.system.count + 1
        directions = np.column_stack([self._directions, self.score])  # α adds to each row's variance 1 / w
        weighted, fixed = self.weights[:, None] * directions, sparse.csc_array(system.fixed * self.weights[:, None])
        links = np.hstack([system.matrix.T @ weighted, (system.matrix.T @ fixed).toarray()])
        taken = links.T @ self._apply_inverse(links)
        of_variances = 0.5 * (directions.T @ weighted - taken[:size, :size])
        return linalg.block_diag(of_variances, (system.fixed.T @ fixed).toarray() - taken[size:, size:])
