"""Intra- and inter-block analysis of a design with equal blocks (Ceranka, Chudzik and Mejza 1990).

The treatment space is written in basic contrasts: an orthonormal basis that diagonalises both
strata. Contrast i has information ε_i within blocks and 1 - ε_i between them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from diallel._typing import Array

_NONE = 1e-9


@dataclass(frozen=True)
class Stratum:
    """Each basic contrast's information and estimate (zero without information), and the error line."""

    information: Array
    estimates: Array
    error_ss: float
    error_df: int

    @property
    def variance(self) -> float:
        return self.error_ss / self.error_df if self.error_df else np.nan

    @property
    def factors(self) -> Array:
        """Each estimate's variance, in units of the stratum's."""
        return np.divide(1, self.information, out=np.zeros_like(self.information), where=self.information > 0)

    def estimable(self, functions: Array) -> Array:
        missing = np.abs(functions[:, self.information == 0]).max(axis=1, initial=0)
        return missing <= 1e-7 * np.abs(functions).max(axis=1)


@dataclass(frozen=True)
class Strata:
    """`basis` (p, p) takes basic contrasts to the coefficients of the centred treatment columns."""

    basis: Array
    intra: Stratum
    inter: Stratum
    nobs: int
    blocks: int

    @classmethod
    def of(cls, treatments: Array, block: Array, response: Array) -> Strata:
        """From (n, p) columns, of full rank with the mean, and each row's block code."""
        both = np.column_stack([treatments, response])
        both -= both.mean(axis=0)
        sizes = np.bincount(block)
        totals = np.zeros((len(sizes), both.shape[1]))
        np.add.at(totals, block, both)
        between = (totals / sizes[:, None])[block]
        within = both - between
        efficiency, basis = linalg.eigh(within[:, :-1].T @ within[:, :-1], both[:, :-1].T @ both[:, :-1])
        efficiency = efficiency[::-1]
        basis = basis[:, ::-1]

        def stratum(part: Array, information: Array, df: int) -> Stratum:
            present = information > _NONE
            columns = part[:, :-1] @ basis
            estimates = np.where(present, columns.T @ part[:, -1] / np.where(present, information, 1), 0.0)
            left = df - int(present.sum())
            error = float(((part[:, -1] - columns @ estimates) ** 2).sum()) if left else 0.0
            return Stratum(np.where(present, information, 0.0), estimates, error, left)

        intra = stratum(within, efficiency, len(block) - len(sizes))
        return cls(basis, intra, stratum(between, 1 - efficiency, len(sizes) - 1), len(block), len(sizes))

    @property
    def _spread(self) -> float:
        """The inter-block error sum of squares, with the disagreement between the strata added."""
        return self.inter.error_ss + float(self.inter.information @ (self.inter.estimates - self.intra.estimates) ** 2)

    @property
    def weights(self) -> Array:
        """Khatri and Shah's (1974) weight on each inter-block estimate: equation 2.6, with sums of squares."""
        within = self.intra.error_ss * self.inter.information
        between = self.intra.information * self._spread * (self.intra.error_df + 2) / (self.blocks - 3)
        return np.divide(within, within + between, out=np.zeros_like(within), where=within > 0)

    def combined(self) -> tuple[Array, Array]:
        """The combined estimates, and their variances with the weights taken as known."""
        weights = self.weights
        within = self.intra.variance
        between = (self._spread - within * (self.inter.information @ self.intra.factors)) / (self.blocks - 1)
        estimates = self.intra.estimates + weights * (self.inter.estimates - self.intra.estimates)
        variances = (1 - weights) ** 2 * within * self.intra.factors
        return estimates, variances + weights**2 * max(between, within) * self.inter.factors
