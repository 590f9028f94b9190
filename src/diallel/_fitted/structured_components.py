"""The genetic meaning of θ, for one trait with structures."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, suggestion
from diallel._estimation.field_starts import NUGGET
from diallel._fitted.assembly import Assembly
from diallel._formula.components import Components
from diallel._formula.parts import Scope
from diallel._terms.blocks import Block
from diallel._typing import Array


class StructuredComponents(Components):
    """`names` are those of θ. Between environments, the mean covariance stands for the main effect's variance."""

    def __init__(self, assembly: Assembly, unknown: Array) -> None:
        super().__init__(assembly.whole, separation=assembly.components.separation)
        self._assembly = assembly
        self.names = assembly.names
        self._unknown = unknown
        self._terms = list(zip(assembly.structures, assembly.system.terms, assembly.named, strict=False))

    def table(self, **columns: object) -> pd.DataFrame:
        return pd.DataFrame(columns, index=self.names)

    def find(self, name: str) -> int:
        if name not in self.names and (name in self.written or "[" not in name):
            name = self.term_names[super().find(name)]
            linked = [named for structure, _, named in self._terms if not structure.across and name in named.labels]
            name = f"{linked[0].name}[{name}]" if linked else name
        if name not in self.names:
            raise DiallelError(f"{name!r} is not one parameter of this fit. {suggestion(name, self.names)}")
        return self.names.index(name)

    def clip(self, theta: Array) -> Array:
        is_single = np.isin(np.arange(len(self)), [each.index for each in self._assembly.system.single_variances])
        return np.where(is_single, np.maximum(theta.T, 0), theta.T).T

    def _on(self, place: slice, weights: Array | float) -> Array:
        vector = np.zeros(len(self))
        vector[place] = weights
        return vector

    def _residual_rows(self, parts: Array) -> dict[str, Array]:
        """The residual's variances, and any nugget's, as though neighbours were independent."""
        weights = parts[len(self.design.random) :, None] * self._assembly.residual_weights
        is_nugget = np.arange(len(self)) < self._assembly.system.theta_bounds[len(self._assembly.system.terms)]
        names = self.term_names[len(self.blocks) :]
        return {NUGGET: weights.sum(axis=0) * is_nugget, **dict(zip(names, weights * ~is_nugget, strict=True))}

    def _rows(self, parts: Array, scope: Scope) -> dict[str, Array]:
        rows = {}
        for structure, term, named in self._terms:
            if structure.is_plain:
                rows[named.name] = self._on(named.place, parts[self.design.random.index(structure.blocks[0])])
                continue
            weights = self._on(named.place, term.shape.slopes(self.parts.between(structure, scope)))
            if structure.across:
                rows[named.name] = weights
            else:  # each term and each covariance has a share of its own
                places = range(named.place.start, named.place.stop)
                rows |= {self.names[k]: self._on(slice(k, k + 1), weights[k]) for k in places}
        rows |= self._residual_rows(parts)
        if self._assembly.unreplicated:
            host = self._assembly.named[self._assembly.unreplicated.term].name
            residuals = [rows.pop(name) for name in set(self._assembly.residuals_held.values())]
            rows[f"{host} + Residual"] = rows.pop(host) + np.sum(residuals, axis=0)
        return rows

    def shares(self, parts: Array) -> tuple[list[str], Array]:
        rows = {name: row for name, row in self._rows(parts, "plots").items() if row.any()}
        return list(rows), np.array(list(rows.values()))

    @property
    def entry_weights(self) -> Array:
        return np.sum(list(self._rows(self.parts.entry_mean, "entries").values()), axis=0)

    def is_genetic(self, block: Block) -> bool:
        meaning = self.design.meanings[block]
        is_shared = any(each.across and each.kind != "diag" and block in each.blocks for each in self.design.structures)
        return meaning.is_heritable or (is_shared and meaning.has_genotype and len(meaning.places) == 1)

    def genetic_weights(self, blocks: Sequence[Block], scope: Scope) -> Array:
        total = super().genetic_weights([b for b in blocks if b not in self.design.across], scope)
        if np.isnan(total).any():
            return np.full(len(self), np.nan)
        weights = np.zeros(len(self))
        for structure, term, named in self._terms:
            chosen = [block in blocks for block, _ in structure.members]
            if structure.is_plain:
                weights[named.place] = total[self.blocks.index(structure.blocks[0])]
            elif structure.across and all(chosen):
                covariances = np.not_equal(*term.shape.pairs) & ~self._unknown[named.place]
                if not covariances.any():
                    return np.full(len(self), np.nan)
                weights[named.place] = self.parts.between(structure, scope).sum() * covariances / covariances.sum()
            elif any(chosen):
                weights[named.place] = term.shape.slopes(
                    np.outer(chosen, chosen) * self.parts.between(structure, scope)
                )
        return weights
