"""Which variance components a model reports, and under what names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, listing
from diallel._estimation.separability import Separation, separate
from diallel._formula.design import Design
from diallel._formula.lookup import find_block
from diallel._formula.parts import Parts, Scope
from diallel._terms.blocks import Block
from diallel._typing import Array


def weighted_sum(weights: Array, names: Sequence[str], digits: int = 4) -> str:
    """Such as 'a + 0.5 b - 2 c'."""
    parts = [
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):.{digits}g} '.removeprefix('1 ')}{name}"
        for weight, name in zip(weights, names, strict=True)
        if weight
    ]
    return " ".join(parts).removeprefix("+ ")


class Components:
    """The random terms that the design can separate, then the residual groups: the elements of θ.

    Without `reduce`, every term is kept, as simulation needs. A joint fit gives its own `separation`.
    """

    def __init__(
        self, design: Design, *, known_residual: bool = False, reduce: bool = True, separation: Separation | None = None
    ) -> None:
        self.design = design
        if design.problem.nobs <= design.problem.rank:
            raise DiallelError("The fixed terms fit every value, so no variance can be estimated. Leave some out.")
        units = np.eye(len(design.random) + len(design.residual_names))
        if separation is None and reduce:
            separation = separate(design.problem, known_residual=known_residual)
        self.separation = separation = separation or Separation(np.arange(len(design.random)), units, units)
        self.problem = design.problem.with_terms(separation.kept)
        self.moments = separation.moments
        self.blocks = [design.random[k] for k in separation.kept]
        self._mixture = separation.mixture
        self.written = [*(block.name for block in design.random), *design.residual_names]
        self._places = np.r_[separation.kept, len(design.random) : len(self.written)]
        self.names = self.term_names = [weighted_sum(row, self.written) for row in self._mixture]
        self.absorbed = [name for name, column in zip(self.written, self._mixture.T, strict=True) if not column.any()]
        self.is_mixture = np.count_nonzero(self._mixture, axis=1) > 1
        confined = [k for k, block in enumerate(design.random) if block.confined_by]
        if (self._mixture[:, confined] < -1e-6).any():
            raise DiallelError(
                "The at() terms of all the levels add up to another term or the residual, so their variances cannot be "
                "estimated. Leave one level out of at(); or use diag(), or residual_by=."
            )
        empty = np.diagonal(self.moments)[len(self.blocks) :] < 1e-9
        if empty.any():
            raise DiallelError(
                f"No degrees of freedom are left for {listing(np.array(design.residual_names)[empty])}. Pool it with "
                "another group."
            )

    def __len__(self) -> int:
        return len(self.names)

    def notes(self) -> list[str]:
        notes = []
        if self.is_mixture.any():
            involved = np.flatnonzero(self._mixture[self.is_mixture].any(axis=0))
            notes.append(
                f"The design cannot separate the variances of {' and '.join(self.written[k] for k in involved)}, "
                f"so they are reported as {listing(np.array(self.names)[self.is_mixture])}."
            )
        if self.absorbed:
            notes.append(f"The fixed terms absorb {' and '.join(self.absorbed)}, whose variance is therefore NaN.")
        return notes

    def table(self, **columns: Any) -> pd.DataFrame:
        """A row for each component, and one of NaN for each term that the fixed part absorbs."""
        table = pd.DataFrame(columns, index=self.names)
        if not self.absorbed:
            return table
        order = dict(zip(self._places, self.names, strict=True)) | {
            self.written.index(name): name for name in self.absorbed
        }
        return table.reindex([order[place] for place in sorted(order)])

    def position(self, block: Block) -> int:
        """Where a random term's own variance is in θ; an error if it has none."""
        if block not in self.blocks or self.is_mixture[self.blocks.index(block)]:
            raise DiallelError(f"{block.name} has no effects of its own. {' '.join(self.notes())}")
        return self.blocks.index(block)

    def variance_of(self, block: Block, theta: Array) -> float:
        """A term's variance; or the whole of the mixture that it is part of, which is an upper bound."""
        column = self._mixture[:, self.design.random.index(block)]
        return float((theta[column > 0] / column[column > 0]).min()) if (column > 0).any() else np.nan

    def hosts(self, block: Block) -> list[Block | None]:
        """The terms whose components hold this one's variance; None stands for the residual."""
        rows = np.flatnonzero(self._mixture[:, self.design.random.index(block)])
        return [self.blocks[k] if k < len(self.blocks) else None for k in rows]

    def find(self, name: str) -> int:
        """A component's place in θ, by its name in the table or its term's."""
        if name in self.term_names:
            return self.term_names.index(name)
        place = self.written.index(name if name in self.written else find_block(self.design.random, name).name)
        return int(np.flatnonzero(self._places == place)[0]) if place in self._places else -1

    def vector(
        self, given: Mapping[str, float] | Sequence[float] | float, argument: str, default: float | None = None
    ) -> Array:
        """Variances from a number, a mapping by term, or a sequence in the order written."""
        if isinstance(given, Mapping | pd.Series):
            values = np.full(len(self), np.nan if default is None else default)
            for name, value in given.items():
                if self.find(name) >= 0:
                    values[self.find(name)] = value
        else:
            values = np.array(given, dtype=float)
            if values.shape not in ((), (len(self),), (len(self.written),)):
                raise DiallelError(f"{argument} needs {len(self.written)} values, for {listing(self.written, 20)}.")
            values = values[self._places] if values.shape == (len(self.written),) else values * np.ones(len(self))
        bad = ~np.isfinite(values) | (values < 0)
        bad[len(self.blocks) :] |= values[len(self.blocks) :] == 0
        if bad.any():
            raise DiallelError(
                f"{argument} needs a value for {listing(np.array(self.names)[bad])}: zero or more, and above zero for "
                "the residual."
            )
        return values

    @cached_property
    def parts(self) -> Parts:
        return Parts(self.design)

    def kept(self, parts: Array) -> Array:
        """From a value for each term as written, one for each component."""
        return parts[self._places]

    def clip(self, theta: Array) -> Array:
        """With negative variances as zero."""
        return np.maximum(theta, 0)

    def shares(self, parts: Array) -> tuple[list[str], Array]:
        """The terms in the phenotypic variance, and each one's weights on θ; from their `parts` as written."""
        weights = self.kept(parts)
        return [name for name, weight in zip(self.names, weights, strict=True) if weight], np.diag(weights)[weights > 0]

    @property
    def entry_weights(self) -> Array:
        """The weights on θ that give the variance of an entry mean."""
        return self.kept(self.parts.entry_mean)

    def is_genetic(self, block: Block) -> bool:
        return self.design.meanings[block].is_heritable

    def genetic_weights(self, blocks: Sequence[Block], scope: Scope) -> Array:
        """The weights on θ that give some terms' part in the variance among crosses; NaN if the design cannot."""
        chosen = np.zeros(len(self.written))
        chosen[[self.design.random.index(block) for block in blocks]] = 1.0
        parts = chosen * self.parts.of(scope)
        weights = self.kept(parts)
        is_estimable = np.allclose(weights @ self._mixture, parts, rtol=0, atol=1e-6 * np.abs(parts).max())
        return weights if is_estimable else np.full(len(weights), np.nan)
