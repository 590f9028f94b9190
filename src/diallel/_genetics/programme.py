"""The cheapest set of pairs under limits on their members, by integer programming."""

from __future__ import annotations

import numpy as np
from scipy import optimize, sparse

from diallel._errors import DiallelError
from diallel._sparse import hstack_csc, picks
from diallel._typing import Array

_FIRST_TRY = 1_000
_SPAN, _TOLERANCE = 1e3, 1e-6  # costs are scaled to the span, since the solver's tolerances are absolute
_INFEASIBLE = 2


class Programme:
    """Of (candidates, 2) `pairs`, member p may be in `limits[p]`; no two members in a row of `clashes` are both used.

    There is a 0/1 variable for each pair, and one for each member of a clash, which says whether it may be used.
    """

    def __init__(self, pairs: Array, limits: Array, clashes: Array) -> None:
        self._count, size = len(pairs), len(limits)
        uses = ((picks(pairs[:, 0], size) + picks(pairs[:, 1], size)) > 0).astype(float).T
        limits, switched = np.minimum(limits, uses @ np.ones(len(pairs))), np.unique(clashes)
        switches = picks(switched, size).T
        either = (picks(clashes[:, 0], size) + picks(clashes[:, 1], size)) @ switches
        rows = [
            hstack_csc([uses, -switches.multiply(limits[:, None])]),
            hstack_csc([sparse.csr_array((len(clashes), len(pairs))), either]),
        ]
        self._matrix = sparse.csc_array(sparse.vstack(rows))
        self._upper = np.r_[np.where(np.isin(np.arange(size), switched), 0, limits), np.ones(len(clashes))]

    def cheapest(self, costs: Array, n: int) -> Array | None:
        """The positions of the `n` pairs with the least total; None if the limits allow no such set."""
        return self._solve((costs - costs.min()) * _SPAN / (np.ptp(costs) or 1.0), n, n)

    def most(self, n: int) -> int:
        """How many pairs the limits allow, up to `n`."""
        chosen = self._solve(np.full(self._count, -1.0), 0, n)
        assert chosen is not None
        return len(chosen)

    def _solve(self, costs: Array, least: int, most: int) -> Array | None:
        """A set costs at least the linear relaxation's optimum plus the reduced cost of any of its pairs.

        So only the pairs of least reduced cost are searched, until that bound shows that no other can do better.
        """
        count, width = self._count, self._matrix.shape[1]
        total = (np.arange(width) < count).astype(float)
        matrix = sparse.csc_matrix(sparse.vstack([self._matrix, sparse.csr_array(np.array([total, -total]))]))
        matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
        upper, costs = np.r_[self._upper, most, -least], np.r_[costs, np.zeros(width - count)]
        relaxed = optimize.linprog(costs, matrix, upper, bounds=(0, 1), options={"presolve": False})
        if not _is_solved(relaxed):
            return None
        reduced = relaxed.lower.marginals[:count]
        order, size = np.lexsort((-relaxed.x[:count], reduced)), _FIRST_TRY + 2 * most
        while True:
            own = np.r_[order[:size], count:width]
            found = optimize.milp(
                costs[own],
                integrality=np.ones(len(own)),
                bounds=optimize.Bounds(0, 1),
                constraints=optimize.LinearConstraint(matrix[:, own], -np.inf, upper),
                options={"mip_rel_gap": 0.0},
            )
            gap = found.fun - relaxed.fun if _is_solved(found) else np.inf
            if size >= count or gap <= reduced[order[size]] + _TOLERANCE:
                return np.sort(own[(found.x > 0.5) & (own < count)]) if np.isfinite(gap) else None
            size = min(4 * size, int(np.searchsorted(reduced[order], gap)))


def _is_solved(result: optimize.OptimizeResult) -> bool:
    """False if there is no solution."""
    if result.status not in (0, _INFEASIBLE):
        raise DiallelError(f"The search for the best crosses failed: {result.message} Name fewer in parents=[...].")
    return bool(result.status == 0)
