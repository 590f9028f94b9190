"""Genetic parameters as functions of the variance components."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from diallel._errors import AssumptionWarning, DiallelError, EstimabilityWarning, warn
from diallel._formula.components import Components
from diallel._formula.design import find_block
from diallel._genetics.protocol import Aliases
from diallel._typing import Array


class Ratios:
    """Each component's share of the phenotypic variance, with negative estimates taken as zero."""

    def __init__(self, components: Components) -> None:
        self._weights = components.phenotypic
        self.names: Sequence[str] = [
            name for name, weight in zip(components.names, self._weights, strict=True) if weight
        ]

    def __call__(self, theta: Array) -> Array:
        parts = (self._weights * np.maximum(theta, 0).T).T[self._weights > 0]
        return parts / parts.sum(axis=0)


def checked_inbreeding(inbreeding: float | None) -> float:
    if inbreeding is None:
        warn(
            "Taking the parents as fully inbred. Pass inbreeding=1 to confirm that, or inbreeding=0 for outbred "
            "parents, for which the additive variance is twice as large.",
            AssumptionWarning,
        )
        return 1.0
    if not 0 <= inbreeding <= 1:
        raise DiallelError(f"inbreeding={inbreeding!r} must lie between 0 (outbred parents) and 1 (inbred lines).")
    return float(inbreeding)


class GeneticParameters:
    """Gates and Wilcox's (1965) section V without epistasis, heritabilities, and the shares."""

    def __init__(self, components: Components, aliases: Aliases, inbreeding: float | None) -> None:
        self._components, self._ratios = components, Ratios(components)
        self._gca, self._sca = (self._weights(kind, aliases) for kind in ("gca", "sca"))
        if self._gca is None:
            raise DiallelError(
                "Genetic parameters need a random gca term. ratios() gives each term's share without one."
            )
        self._kinship = (1 + checked_inbreeding(inbreeding)) / 2
        crosses = components.design.crosses
        lost = [
            kind
            for kind, weights in (("gca", self._gca), ("sca", self._sca))
            if weights is not None and np.isnan(weights).any()
        ]
        if lost:
            warn(
                f"{' '.join(components.notes())} Parameters that need the variance of {lost[0]} are NaN.",
                EstimabilityWarning,
            )
        if crosses and len(crosses.selfed) and "gca" not in aliases:
            warn(
                "The data include selfs, whose dominance and epistatic effects do not have the variance of a "
                "cross's, so these parameters are biased (Gates and Wilcox 1965, section V). Fit the crosses alone "
                "to avoid that.",
                AssumptionWarning,
            )
        self.names = [*self._main(np.ones(len(components))), *(f"share of {name}" for name in self._ratios.names)]

    def _weights(self, kind: str, aliases: Aliases) -> Array | None:
        """The weights on θ that give the variance of gca or sca: None without such a term, NaN if it is inseparable."""
        components = self._components
        random = components.design.random
        if kind in aliases:
            blocks = [find_block(components.design.blocks, name) for table in aliases[kind] for name in table]
        else:
            blocks = [b for b in random if b.is_inherited and [factor.kind for factor in b.genetic] == [kind]][:1]
        if not blocks or any(block not in random for block in blocks):
            return None
        try:
            return np.eye(len(components))[[components.position(block) for block in blocks]].mean(axis=0)
        except DiallelError:
            return np.full(len(components), np.nan)

    def _main(self, theta: Array) -> dict[str, float]:
        assert self._gca is not None
        kept = np.maximum(theta, 0)
        plot, entry = self._components.phenotypic @ kept, self._components.entry_mean @ kept
        gca, to_additive, to_dominance = self._gca @ kept, 2 / self._kinship, 1 / self._kinship**2
        values = {
            "additive_variance": to_additive * (self._gca @ theta),
            "phenotypic_variance": plot,
            "narrow_heritability_plot": to_additive * gca / plot,
            "narrow_heritability_entry_mean": 2 * gca / entry,
        }
        if self._sca is None:
            return values
        sca = self._sca @ kept
        first = {
            "additive_variance": values["additive_variance"],
            "dominance_variance": to_dominance * (self._sca @ theta),
        }
        return {
            **first,
            **values,
            "broad_heritability_plot": (to_additive * gca + to_dominance * sca) / plot,
            "broad_heritability_entry_mean": (2 * gca + sca) / entry,
            "baker_ratio": 2 * gca / (2 * gca + sca),
            "degree_of_dominance": np.sqrt(2 * to_dominance * sca / (to_additive * gca)),
        }

    def __call__(self, theta: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.concatenate([list(self._main(theta).values()), self._ratios(theta)])
        return np.where(np.isfinite(values), values, np.nan)


class Correlations:
    """The correlation of two traits in each component, and in the genetic, phenotypic and residual totals."""

    def __init__(self, components: Components) -> None:
        size, count = len(components), len(components.blocks)
        totals = {"genetic": components.genetic, "phenotypic": components.phenotypic}
        totals = {name: weights for name, weights in totals.items() if weights.any()}
        self.names = [*components.names[:count], *totals, "residual"]
        self._weights = np.vstack([np.eye(size)[:count], *totals.values(), np.eye(size)[-1]])

    def __call__(self, values: Array) -> Array:
        """From the first trait's variances, the second's, and the covariances, end to end."""
        first, second, both = values.reshape(3, -1) @ self._weights.T
        return np.where((first > 0) & (second > 0), both, np.nan) / np.sqrt(np.abs(first * second))
