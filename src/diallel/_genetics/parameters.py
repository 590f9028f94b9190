"""Genetic parameters as functions of the variance components."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from diallel._errors import AssumptionWarning, DiallelError, EstimabilityWarning, listing, warn
from diallel._formula.components import Components
from diallel._formula.parentage import SIDES
from diallel._genetics.parents import gca_sides
from diallel._typing import Array

_COMMON = 0.4


def _plot_parts(components: Components, replicates: float | None) -> Array:
    """Each term's part in a plot's variance, if a row of weight 1 is the mean of `replicates` plots."""
    parts = components.parts.plot
    if replicates is None:
        return parts
    if not 1 <= replicates < np.inf:
        raise DiallelError(f"replicates={replicates!r} must be the number of plots in a mean, so at least 1.")
    design, count = components.design, len(components.design.random)
    if components.is_mixture[len(components.blocks) :].any():
        raise DiallelError(
            f"replicates= needs the error's own variance. {' '.join(components.notes())} Give mse= to fit()."
        )
    groups = design.groups[design.family_rows[design.parentage.is_cross]] if design.parentage else design.groups
    return np.r_[parts[:count], replicates * np.bincount(groups, minlength=len(parts) - count) / len(groups)]


def review_terms(components: Components) -> None:
    """Say what had to be assumed of the terms that make the phenotypic variance."""
    design = components.design
    if not design.parentage:
        warn(
            "No term says which columns are the parents, so the shares are of all the variances, those of blocks and "
            "sites included. Write the parents' terms as gca(female, male), or gca(line) + gca(tester).",
            AssumptionWarning,
        )
        return
    design.parentage.warn_if_guessed()
    for block in design.random:
        dependences = [design.dependences.get(factor) for factor in block.factors if factor.kind == "factor"]
        if design.roles[block].is_inherited and any(each and each.follows and not each.certain for each in dependences):
            warn(
                f"One parent determines {block.name}, so it counts as genetic, and is in the phenotypic variance. "
                "If it is a place or a time, make it fixed.",
                AssumptionWarning,
            )
    for block in design.loadings:
        common = components.parts.common(block)
        if common > _COMMON:
            warn(
                f"Under its relationship matrix, {common:.0%} of the variance of {block.name} is common to all the "
                "parents grown. So the variances refer to a distant base, and overstate those among these parents. "
                "Centre it: from markers, compute it among these parents, and for each group apart.",
                AssumptionWarning,
            )


class Ratios:
    """Each component's share of the phenotypic variance, with negative estimates taken as zero."""

    def __init__(self, components: Components, replicates: float | None = None) -> None:
        review_terms(components)
        self._clip = components.clip
        self.names, self._parts = components.shares(_plot_parts(components, replicates))
        self.weights = self._parts.sum(axis=0)

    def __call__(self, theta: Array) -> Array:
        parts = self._parts @ self._clip(theta)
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


class Covariances:
    """The weights on θ that give the variances of one parent's gca and of sca; NaN if the design cannot separate them.

    `among` gives the part of gca in the variance among crosses. `sides` holds each group's own gca, if there are two.
    With related parents they depend on whether the average is over rows or `of_entries`.
    """

    def __init__(self, components: Components, of_entries: bool = False) -> None:
        self._components, self._of_entries, design = components, of_entries, components.design
        sides, parentage = gca_sides(design), design.parentage
        roles = [role for role in design.roles.values() if components.is_genetic(role.block)]
        sampled = [side for side in sides if any(role.side == side and role.block in design.random for role in roles)]
        if not parentage or not sampled:
            raise DiallelError(
                "Genetic parameters need a random gca term, or a covariance of gca between environments. ratios() "
                "gives each term's share without one."
            )
        pairs = [role for role in roles if role.is_of_pairs and role.block in design.random]
        kind = "pair" if any("pair" in role.matches for role in pairs) else "cross"
        self.sca = self._sum(lambda role: role in pairs and kind in role.matches)
        self.sides: dict[str, Array] = {}
        if sides == ["gca"]:
            self.among = self._required(lambda role: role.side == "gca")
            self.gca = self.among / 2
            return
        # A group with no term of its own, or whose parents have one mate each, leaves its gca in the crosses' term.
        # A relationship can tell the two apart.
        is_apart = bool(design.loadings) and self.sca is not None and not np.isnan(self.sca).any()
        nested = [s for s in SIDES if not is_apart and any(r.side == s and "cross" in r.matches for r in roles)]
        hidden = [side for side in SIDES if side in parentage.names and (side not in sides or side in nested)]
        outer = [side for side in sampled if side not in hidden]
        family = self._sum(lambda role: "cross" in role.matches)
        if len(hidden) == len(outer) == 1 and family is not None:
            self.gca = self._required(lambda role: role.side == outer[0])
            self.among, self.sca = 2 * self.gca, family - self.gca
            return
        each = {side: self._required(lambda role, side=side: role.side == side) for side in sampled}
        self.among = np.sum(list(each.values()), axis=0)
        self.gca = self.among / len(each)
        if len(each) == 2:
            dams = parentage.dams
            self.sides = {"sire": each["male" if dams == "female" else "female"], "dam": each[dams]}

    def _sum(self, is_chosen: Callable[..., bool]) -> Array | None:
        """The part of some inherited random terms in the variance among crosses; None if there are none."""
        components = self._components
        roles = components.design.roles
        chosen = [
            block for block in components.design.random if components.is_genetic(block) and is_chosen(roles[block])
        ]
        return components.genetic_weights(chosen, self._of_entries) if chosen else None

    def _required(self, is_chosen: Callable[..., bool]) -> Array:
        weights = self._sum(is_chosen)
        assert weights is not None
        return weights


class GeneticParameters:
    """Gates and Wilcox's (1965) section V without epistasis, heritabilities, and the shares."""

    def __init__(self, components: Components, inbreeding: float | None, replicates: float | None = None) -> None:
        self._of, self._ratios = Covariances(components), Ratios(components, replicates)
        self._of_entries = Covariances(components, of_entries=True)
        self._entry_mean, self._clip = components.entry_weights, components.clip
        self._kinship = (1 + checked_inbreeding(inbreeding)) / 2
        own = {"gca": self._of.gca, "sca": self._of.sca}
        lost = [kind for kind, weights in own.items() if weights is not None and np.isnan(weights).any()]
        if lost:
            warn(
                f"{' '.join(components.notes())} Parameters that need the variance of {lost[0]} are NaN.",
                EstimabilityWarning,
            )
        parentage = components.design.parentage
        if parentage and not parentage.is_cross.all():
            warn(
                "The data include selfs, whose dominance and epistatic effects do not have the variance of a "
                "cross's, so these parameters are biased (Gates and Wilcox 1965, section V). Fit the crosses alone "
                "to avoid that.",
                AssumptionWarning,
            )
        self.names = [*self._main(np.ones(len(components))), *(f"share of {name}" for name in self._ratios.names)]

    def _main(self, theta: Array) -> dict[str, Array]:
        of, kept = self._of, self._clip(theta)
        plot, entry = self._ratios.weights @ kept, self._entry_mean @ kept
        to_additive, to_dominance = 2 / self._kinship, 1 / self._kinship**2
        additive, among = to_additive * np.maximum(of.gca @ kept, 0), np.maximum(self._of_entries.among @ kept, 0)
        values = {"additive_variance": to_additive * (of.gca @ theta)}
        if of.sca is not None:
            values["dominance_variance"] = to_dominance * (of.sca @ theta)
        values["phenotypic_variance"] = plot
        values["narrow_heritability_plot"] = additive / plot
        values["narrow_heritability_entry_mean"] = among / entry
        if of.sca is not None and self._of_entries.sca is not None:
            sca = np.maximum(of.sca @ kept, 0)
            values["broad_heritability_plot"] = (additive + to_dominance * sca) / plot
            values["broad_heritability_entry_mean"] = (among + np.maximum(self._of_entries.sca @ kept, 0)) / entry
            values["baker_ratio"] = 2 * additive / (2 * additive + to_additive * sca)
            values["degree_of_dominance"] = np.sqrt(2 * to_dominance * sca / additive)
        for side, weights in of.sides.items():
            values[f"{side}_additive_variance"] = to_additive * (weights @ theta)
            values[f"{side}_heritability_plot"] = to_additive * (weights @ kept) / plot
        return values

    def __call__(self, theta: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.concatenate([list(self._main(theta).values()), self._ratios(theta)])
        return np.where(np.isfinite(values), values, np.nan)

    def review_heritabilities(self, values: Array) -> None:
        """From the parameters' values, for one trait or in a column for each."""
        pairs = zip(self.names, values, strict=True)
        high = [name for name, own in pairs if "heritability" in name and np.any(own > 1 + 1e-9)]
        if high:
            warn(
                f"{listing(high)} exceeds 1. Few parents can give that by chance; so can maternal effects, epistasis, "
                "or parents more inbred than inbreeding= says.",
                AssumptionWarning,
            )

    def review(self, theta: Array, draws: Callable[[], Array]) -> None:
        """Warn of what the estimates say against the assumptions. `draws` gives plausible variances."""
        self.review_heritabilities(self(theta))
        excess = self._of.sides["dam"] - self._of.sides["sire"] if self._of.sides else np.zeros(len(theta))
        if excess @ theta > 0 and np.mean(excess @ draws() <= 0) < 0.05:
            warn(
                "The dams' variance is above the sires' (one-sided p < 0.05), which suggests maternal variance, or "
                "groups from different populations. additive_variance averages the two; sire_additive_variance is free "
                "of maternal effects.",
                AssumptionWarning,
            )


class Correlations:
    """The correlation of two traits in each component, and in the genetic, phenotypic and residual totals."""

    def __init__(self, components: Components) -> None:
        size, count = len(components), len(components.blocks)
        totals = {
            "genetic": components.kept(components.parts.genetic),
            "phenotypic": components.kept(components.parts.plot),
        }
        totals = {name: weights for name, weights in totals.items() if weights.any()}
        self.names = [*components.names[:count], *totals, "residual"]
        self._weights = np.vstack([np.eye(size)[:count], *totals.values(), np.eye(size)[-1]])

    def __call__(self, values: Array) -> Array:
        """From the first trait's variances, the second's, and the covariances, end to end."""
        first, second, both = values.reshape(3, -1) @ self._weights.T
        return np.where((first > 0) & (second > 0), both, np.nan) / np.sqrt(np.abs(first * second))

    def uses(self, chosen: Array) -> Array:
        """Which correlations depend on some of those values."""
        return (chosen.reshape(3, -1) @ self._weights.T).any(axis=0)
