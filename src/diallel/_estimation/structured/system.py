"""The parts of a structured model's equations that do not depend on θ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from diallel._errors import TooLargeError
from diallel._estimation.problem import Problem, slices_between
from diallel._estimation.structured.residuals import Residual
from diallel._estimation.structured.shapes import Matrix, Shape
from diallel._solver.elimination import Loading
from diallel._solver.layout import Layout
from diallel._solver.ordering import plan_elimination
from diallel._sparse import hstack_csc, identity, picks
from diallel._typing import Array, Sparse

PARAMETER_LIMIT = 1_000
"""Most elements of θ."""
_ENTRY_LIMIT = 60_000_000


@dataclass(frozen=True, eq=False)
class Term:
    """One (n, q) CSC matrix for each level of the `shape`, and the L with K = LL' that they share.

    Unless the shape is diagonal, the levels have the same q effects.
    """

    name: str
    shape: Matrix
    levels: Sequence[Sparse]
    loading: Array | None = None

    @property
    def is_mixing(self) -> bool:
        return self.shape.kind != "diag"


def require_few_parameters(counts: Sequence[tuple[str, int]]) -> None:
    total = sum(count for _, count in counts)
    if total > PARAMETER_LIMIT:
        name, most = max(counts, key=lambda each: each[1])
        raise TooLargeError(
            f"The model has {total:,} variances and covariances, and the limit is {PARAMETER_LIMIT:,}. {name} brings "
            f"{most:,} of them. Use fewer environments or traits, or diag()."
        )


class System:
    """The equations of W = [Z, X, gaps], times √w; a term's run level by level.

    Symmetric matrices over them, such as W'QW, are vectors of the entries of one CSR `pattern`. That is closed under
    mixing a term's levels, so Λ'W'QWΛ has it too.
    """

    def __init__(self, fixed: Sparse, terms: Sequence[Term], residual: Residual, weights: Array) -> None:
        self.fixed, self.terms, self.residual, self.weights = fixed, list(terms), residual, weights
        self.nobs, self.rank = fixed.shape
        self.plain = Problem(fixed, [], weights, np.zeros(self.nobs, dtype=np.intp))
        self.shapes: list[Shape] = [*(term.shape for term in terms), *residual.shapes]
        self.theta_bounds = np.cumsum([0, *map(len, self.shapes)])
        widths = [[level.shape[1] for level in term.levels] for term in terms]
        self.bounds = np.cumsum([0, *map(sum, widths), self.rank, residual.size - self.nobs])
        self.size = int(self.bounds[-1])
        self.level_bounds = [start + np.cumsum([0, *own]) for start, own in zip(self.bounds, widths, strict=False)]
        self.term_of = np.repeat(np.arange(len(terms) + 2), np.diff(self.bounds))
        self.fixed_part = slice(self.bounds[-3], self.bounds[-2])

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.fixed, self.terms, self.residual, self.weights)

    def split(self, theta: Array) -> tuple[list[Array], Array]:
        """Each term's part of θ, and the residual's."""
        *terms, residual = np.split(theta, self.theta_bounds[1 : len(self.terms) + 1])
        return terms, residual

    def theta(self, values: Sequence[Array]) -> Array:
        return np.concatenate([shape.theta(value) for shape, value in zip(self.shapes, values, strict=True)])

    def level_slices(self, k: int) -> list[slice]:
        return slices_between(self.level_bounds[k])

    @cached_property
    def loadings(self) -> list[Loading]:
        loaded = [(k, term.loading) for k, term in enumerate(self.terms) if term.loading is not None]
        return [(np.arange(own.start, own.stop), factor) for k, factor in loaded for own in self.level_slices(k)]

    @cached_property
    def matrix(self) -> Sparse:
        columns = self.plain.whiten(hstack_csc([*(level for term in self.terms for level in term.levels), self.fixed]))
        gaps = self.residual.size - self.nobs
        return sparse.csr_array(sparse.block_diag([columns, identity(gaps)], format="csr") if gaps else columns)

    @cached_property
    def _class_products(self) -> tuple[Array, Array, Array, Array]:
        """(class, u, v, value): half of W'EW for each class E of Q, to which its transpose is to be added."""
        rows, columns, classes = self.residual.entries
        left = self.matrix[rows]
        entry = np.repeat(np.arange(len(rows)), np.diff(left.indptr))
        codes, keys = pd.factorize(classes[entry] * self.size + left.indices)
        data = left.data * np.where(rows == columns, 0.5, 1.0)[entry]
        products = sparse.csc_array((data, codes, left.indptr), (len(keys), len(rows))).tocsr() @ self.matrix[columns]
        own, first = np.divmod(np.repeat(keys, np.diff(products.indptr)), self.size)
        return own, first, products.indices, products.data

    @cached_property
    def pattern(self) -> Sparse:
        """Each entry holds its own place among the entries, plus 1."""
        unit = np.arange(self.size)
        for k, term in enumerate(self.terms):
            if term.is_mixing:
                unit[self.bounds[k] : self.bounds[k + 1]] = np.tile(unit[self.level_slices(k)[0]], term.shape.size)
        _, first, second, _ = self._class_products
        half = sparse.csr_array((np.ones(len(first)), (unit[first], unit[second])), (self.size, self.size))
        linked, members = half + half.T + identity(self.size), picks(unit, self.size)
        counts = np.bincount(unit, minlength=self.size).astype(float)
        entries = counts @ ((linked != 0) @ counts)
        if entries > _ENTRY_LIMIT:
            largest = max(self.terms, key=lambda term: term.shape.size * sum(z.shape[1] for z in term.levels))
            raise TooLargeError(
                f"The model's equations have {entries:,.0f} entries, and the limit is {_ENTRY_LIMIT:,}. The largest "
                f"term is {largest.name}. Give it a simpler structure, or analyse the trial in parts."
            )
        pattern = sparse.csr_array(members @ linked @ members.T if (unit != np.arange(self.size)).any() else linked)
        pattern.sort_indices()
        return sparse.csr_array((np.arange(1, pattern.nnz + 1), pattern.indices, pattern.indptr), pattern.shape)

    @cached_property
    def rows(self) -> Array:
        """Each entry's row."""
        return np.repeat(np.arange(self.size), np.diff(self.pattern.indptr))

    @cached_property
    def mirrored(self) -> Array:
        """Where each entry's transpose is."""
        return self.pattern.T.tocsr().data - 1

    def find(self, rows: Array, columns: Array) -> Array:
        """The places of some entries."""
        if self.size**2 > 8 * len(rows):
            return np.asarray(sparse.csr_matrix(self.pattern)[rows, columns]).ravel() - 1
        return self.pattern.toarray()[rows, columns] - 1

    @cached_property
    def by_class(self) -> Sparse:
        """(entries, classes), from `_class_products`."""
        own, first, second, data = self._class_products
        shape = self.pattern.nnz, self.residual.entries.classes.max() + 1
        return sparse.coo_array((data, (self.find(first, second), own)), shape)

    def gram(self, values: Array) -> Array:
        """W'QW, for a Q with these values in its classes."""
        half = self.by_class @ values[: self.by_class.shape[1]]
        return half + half[self.mirrored]

    def as_matrix(self, entries: Array) -> Sparse:
        return sparse.csr_array((entries, self.pattern.indices, self.pattern.indptr), self.pattern.shape)

    @cached_property
    def _level_entries(self) -> dict[int, Array]:
        """For each mixing term, (levels, entries): those in each level's columns, which correspond in order."""
        columns = self.pattern.indices
        return {
            k: np.array([np.flatnonzero((own.start <= columns) & (columns < own.stop)) for own in self.level_slices(k)])
            for k, term in enumerate(self.terms)
            if term.is_mixing
        }

    def mixed(self, entries: Array, bases: dict[int, Array]) -> Array:
        """B'MB, where B mixes the levels of some terms."""
        for _ in range(2 if bases else 0):
            entries = entries[self.mirrored]
            for k, basis in bases.items():
                entries[self._level_entries[k]] = basis.T @ entries[self._level_entries[k]]
        return entries

    @cached_property
    def layout(self) -> Layout:
        count = len(self.terms)
        movable = [k for k, term in enumerate(self.terms) if term.loading is None]
        movable += [count + 1] if self.residual.size > self.nobs else []
        names = [*(term.name for term in self.terms), "(the fixed effects)", "(the gaps in the field)"]
        pattern = self.as_matrix(np.ones(self.pattern.nnz))
        return Layout(self.size, *plan_elimination(pattern, self.term_of, movable, names))

    @cached_property
    def positions(self) -> Array:
        """Each entry's position in the layout."""
        upper = np.flatnonzero(self.rows <= self.pattern.indices)
        positions = np.empty(self.pattern.nnz, dtype=np.intp)
        located = self.layout.locate(self.rows[upper], self.pattern.indices[upper].astype(np.intp))
        positions[upper] = positions[self.mirrored[upper]] = located
        return positions

    @cached_property
    def same_effect(self) -> dict[int, Array]:
        """For each mixing term, (levels, levels, q): the entries between one effect's levels."""
        found = {}
        for k in self._level_entries:
            equations = np.arange(self.bounds[k], self.bounds[k + 1]).reshape(self.terms[k].shape.size, -1)
            first, second = np.broadcast_arrays(equations[:, None], equations)
            found[k] = self.find(first.ravel(), second.ravel()).reshape(first.shape)
        return found

    def padded(self, vectors: Array) -> Array:
        """With zeros in the gaps."""
        return np.concatenate([vectors, np.zeros((self.residual.size - self.nobs, *vectors.shape[1:]))])

    def draw(self, theta: Array, rng: np.random.Generator) -> Array:
        """One draw of Σ Z u + e."""
        parts, own = self.split(theta)
        noise = self.residual.times(own, rng.standard_normal((self.residual.size, 1)), root=True)
        total = noise[: self.nobs, 0] / np.sqrt(self.weights)
        for term, part in zip(self.terms, parts, strict=True):
            white = [rng.standard_normal(level.shape[1]) for level in term.levels]
            root = term.shape.root(part)
            effects = (
                root @ white
                if term.is_mixing
                else [sd * each for sd, each in zip(np.diagonal(root), white, strict=True)]
            )
            for level, effect in zip(term.levels, effects, strict=True):
                total += level @ (effect if term.loading is None else term.loading @ effect)
        return total
