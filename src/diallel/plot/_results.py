"""Plots of parents, variances and residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from diallel._errors import DiallelError, choose
from diallel._genetics import effects
from diallel._genetics.names import needs_centring
from diallel._models.glmm_results import DiallelGLMMResults
from diallel._models.mixed_results import DiallelMixedLMResults
from diallel._models.ols_results import DiallelOLSResults
from diallel._models.results import Results
from diallel._terms.labels import text_of
from diallel.plot._canvas import COLOURS, GREY, axes, extent, label_ticks, name_axes, trait_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_POINTS = 15


def gca(results: Results, *, within: bool | None = None, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
    """The parents' general combining ability with intervals, highest at the top.

    ``within`` is as in ``get_effects``; by default, effects are centred within groups only if they must be.
    """
    trait = trait_of(results)
    within = needs_centring(results._fitted) if within is None else within
    table = results.rank_parents(within=within, alpha=alpha).dropna(subset="estimate").iloc[::-1]
    if not len(table):
        raise DiallelError("The design cannot estimate any parent's gca; see the warning.")
    ax = axes(ax, 6, extent(len(table)))
    places = np.arange(len(table))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(places, table["ci_lower"], table["ci_upper"], color=COLOURS[0], linewidth=1.2)
    ax.plot(table["estimate"], places, "o", color=COLOURS[0], markersize=5 if len(table) < 30 else 3.5)
    ax.set_ylim(-0.7, len(table) - 0.3)
    label_ticks(ax, "y", table.index)
    title = "General combining ability, within groups" if within else "General combining ability"
    return name_axes(ax, title, f"{trait}, with {100 * (1 - alpha):g}% intervals", "parent")


def variance_shares(results: Results, *, ax: Axes | None = None) -> Axes:
    """Each random term's share of the phenotypic variance, with its standard error."""
    trait = trait_of(results)
    if not hasattr(results, "ratios"):
        raise DiallelError("Shares of variance need random terms. Fit with dl.mixed, or model='random'.")
    table = 100 * results.ratios().iloc[::-1]
    ax = axes(ax, 7, extent(2 * len(table)))
    ax.barh(np.arange(len(table)), table["estimate"], xerr=table["std_err"].fillna(0), color=COLOURS[4], ecolor="black")
    ax.set_xlim(0, min(ax.get_xlim()[1], 100))
    label_ticks(ax, "y", table.index)
    return name_axes(ax, f"Shares of variance: {trait}", "% of phenotypic variance, ± standard error", "")


def gca_by_environment(results: Results, term: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each parent's gca in each environment. Of more than 8 parents, the best and worst 3 are named.

    ``term`` picks the interaction, if the model has several.
    """
    trait = trait_of(results)
    table = effects.gca_by_environment(results._fitted, term)
    table = table.iloc[np.argsort(-table.mean(axis=1).to_numpy())].dropna(how="all")
    if not len(table):
        raise DiallelError(
            "The design cannot estimate any parent's gca in each environment. Make the interaction random."
        )
    ax = axes(ax, 7, 4.5)
    count = len(table)
    named = list(range(count)) if count <= len(COLOURS) else [0, 1, 2, count - 3, count - 2, count - 1]
    ax.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
    for values in np.delete(table.to_numpy(), named, axis=0):
        ax.plot(values, ".-", color="#c8c8c8", linewidth=0.7, markersize=3)
    styles = zip(named, COLOURS, "osD^vP*X", strict=False)
    lines = [ax.plot(table.iloc[k].to_numpy(), color=colour, marker=marker)[0] for k, colour, marker in styles]
    # The names are set afterwards, since a legend would skip those that start with an underscore.
    legend = ax.legend(
        lines, ["."] * len(lines), title="parent", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
    )
    for text, k in zip(legend.get_texts(), named, strict=True):
        text.set(text=text_of(table.index[k]), parse_math=False)
    ax.set_xlim(-0.3, table.shape[1] - 0.7)
    label_ticks(ax, "x", table.columns)
    return name_axes(ax, "General combining ability in each environment", table.columns.name, trait)


def wr_vr(results: Results, *, ax: Axes | None = None) -> Axes:
    """Wr against Vr for a fit of :func:`diallel.hayman`, with the regression line and the limiting parabola.

    Parents near the origin carry the most dominant alleles. Of more than 15, those at the two ends are named.
    """
    trait = trait_of(results)
    if not hasattr(results, "wr_vr"):
        raise DiallelError("The Wr-Vr graph needs a fit of dl.hayman.")
    table = results.wr_vr().sort_values("Vr")
    ax = axes(ax, 6, 5)
    vr = np.linspace(0, np.sqrt(1.1 * table["Vr"].max()), 100) ** 2
    slope, intercept = np.polyfit(table["Vr"], table["Wr"], 1)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(vr, np.sqrt(vr * table["parent_mean"].var()), "--", color=COLOURS[1], label="limiting parabola")
    ax.plot(vr, intercept + slope * vr, color=COLOURS[0], label=f"regression, slope {slope:.2f}")
    ax.plot(table["Vr"], table["Wr"], "o", color="black", markersize=4)
    for parent, row in (table if len(table) <= _NAMED_POINTS else table.iloc[[0, 1, 2, -3, -2, -1]]).iterrows():
        place = row["Vr"], row["Wr"]
        ax.annotate(text_of(parent), place, xytext=(4, -9), textcoords="offset points", fontsize=8, parse_math=False)
    ax.set_xlim(0, vr[-1])
    ax.legend(frameon=False, loc="upper left")
    return name_axes(ax, f"Wr-Vr graph: {trait}", "Vr, the array's variance", "Wr, its covariance with the parents")


def residuals(
    results: DiallelOLSResults | DiallelMixedLMResults | DiallelGLMMResults,
    kind: str = "fitted",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Scaled residuals, by ``kind``: against the ``"fitted"`` values, or as a normal ``"qq"`` plot."""
    trait = trait_of(results)
    choose("kind", kind, ("fitted", "qq"))
    design = results._design
    variances = results._fitted.variances[-len(design.residual_names) :][design.groups]
    if isinstance(results, DiallelGLMMResults):
        scaled = np.asarray(results.resid_deviance)
    else:
        scaled = np.asarray(results.resid) * np.sqrt(design.weights / variances)
    if not np.isfinite(scaled).all():
        raise DiallelError("The model fits every value, so it has no residuals to draw.")
    ax = axes(ax)
    style = {"color": COLOURS[0], "s": 14 if len(scaled) < 500 else 5, "alpha": 0.6, "linewidths": 0}
    if kind == "fitted":
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.scatter(results.fittedvalues, scaled, **style)  # type: ignore[arg-type]
        return name_axes(ax, f"Residuals: {trait}", "fitted value", "scaled residual")
    normal = special.ndtri((np.arange(len(scaled)) + 0.625) / (len(scaled) + 0.25))
    ax.axline((0, 0), slope=float(scaled.std()), color=GREY, linewidth=0.8)
    ax.scatter(normal, np.sort(scaled), **style)  # type: ignore[arg-type]
    return name_axes(ax, f"Normal plot of residuals: {trait}", "normal quantile", "scaled residual")
