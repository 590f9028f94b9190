"""What goes into a fit's summary."""

from __future__ import annotations

import pandas as pd

from diallel._errors import DiallelError
from diallel._fitted.mixed import MixedFit
from diallel._fitted.variance_intervals import variance_intervals
from diallel._formula.design import Design
from diallel._genetics.effects import table_of
from diallel._genetics.grid import general_mean
from diallel._genetics.names import COMBINING_ABILITY, effects_of, needs_centring
from diallel._genetics.protocol import Fitted
from diallel._inference.tables import INTERVAL
from diallel._models.base import FormulaModel
from diallel._reporting.summary import Summary

_ROWS = 20
_METHODS = {"reml": "REML", "ml": "ML", "minque": "MINQUE", "henderson": "Henderson's method III"}


def gca_section(fit: Fitted, alpha: float) -> dict[str, pd.DataFrame]:
    """The parents' gca, best first; only the extremes if they are many."""
    try:
        within = needs_centring(fit)
    except DiallelError:
        return {}
    functions, index = effects_of(fit, COMBINING_ABILITY, within)
    title = "General combining ability"
    if within:
        title += ", centred within each group of parents"
    table = table_of(fit, functions, index, alpha).sort_values("estimate", ascending=False, kind="stable")
    if len(table) > _ROWS:
        table = pd.concat([table.head(_ROWS // 2), table.tail(_ROWS // 2)])
        title += f" (highest and lowest {_ROWS // 2} of {len(index)})"
    return {title: table[INTERVAL]}


def check_sections(fit: Fitted, alpha: float) -> dict[str, pd.DataFrame]:
    """The means of the checks; the highest, if they are many."""
    if (
        fit.design.spec.declared.checks is None
        or not fit.design.parent_columns
        or len(fit.design.placed) == len(fit.design.rows)
    ):
        return {}
    table = table_of(fit, *effects_of(fit, "checks"), alpha)[INTERVAL]
    if len(table) > _ROWS:
        return {f"Means of the checks (highest {_ROWS} of {len(table)})": table.nlargest(_ROWS, "estimate")}
    return {"Means of the checks": table} if len(table) else {}


def _relationship_notes(design: Design) -> list[str]:
    if not design.loadings:
        return []
    related = [block.name for block in design.random if block in design.loadings]
    others = [block.name for block in design.random if block.genetic and block not in design.loadings]
    return [
        f"With a relationship matrix: {', '.join(related)}." + (f" Without: {', '.join(others)}." if others else "")
    ]


def model_notes(model: FormulaModel) -> list[str]:
    fixed = model._design.fixed
    return [*model._analysis.notes, *_relationship_notes(model._design), *fixed.notes(), *fixed.coding_notes()]


def method_text(fit: MixedFit, converged: bool, iterations: int, aic: float | None) -> str:
    text, estimator = _METHODS[fit.method], fit.fit.estimator
    if fit.method == "minque":
        priors = estimator.priors if (estimator.priors != 1).any() else [1]
        return f"{text}({', '.join(f'{prior:g}' for prior in priors)})"
    if fit.method == "henderson":
        return f"{text}, with an outside error" if estimator.error else text
    ending = "converged" if converged else "DID NOT CONVERGE"
    return f"{text}, {ending} in {iterations} iterations; log-likelihood {fit.llf:.4f}, AIC {aic:.2f}"


def mixed_summary(
    title: str,
    facts: dict[str, object],
    notes: list[str],
    fit: MixedFit,
    variances: pd.DataFrame,
    tests: pd.DataFrame,
    alpha: float,
) -> Summary:
    intervals, method = variance_intervals(fit, alpha)
    notes = [*notes, *fit.components.notes(), method]
    for chosen, text in (
        (variances["at_zero"], "Estimated at zero, the boundary, and so without a standard error"),
        (variances["estimate"] < 0, "Negative estimates are kept, but count as zero in shares and predictions"),
    ):
        if chosen.any():
            notes.append(f"{text}: {', '.join(variances.index[chosen])}.")
    if fit.method == "henderson":
        notes += [f"{name}: {note}." for name, note in tests["note"].items() if note]
        notes.append("anova() spells out each denominator, and expected_mean_squares() gives their basis.")
        tests = tests.filter(["df", "sum_sq", "mean_sq", "mean_sq_denom", "df_denom", "F", "PR(>F)", "share"])
    elif (tests["test"] == "approximate F").any():
        notes.append(
            "The random terms have approximate F tests from the REML information; anova() gives likelihood ratios."
        )
    elif fit.method == "minque":
        notes.append("The likelihood-ratio tests come from REML fits of the same model.")
    variances = variances.join(intervals)[[*INTERVAL, "share"]]
    sections = {"Variance components": variances, "Tests": tests.dropna(axis=1, how="all")}
    if fit.design.fixed.has_intercept:
        sections["General mean"] = table_of(fit, general_mean(fit.design), pd.Index(["mean"]), alpha)[INTERVAL].dropna()
    sections |= gca_section(fit, alpha) | check_sections(fit, alpha)
    return Summary(title, facts, {name: table for name, table in sections.items() if len(table)}, notes)


def structured_summary(
    title: str, facts: dict[str, object], notes: list[str], fit: Fitted, sections: dict[str, pd.DataFrame], alpha: float
) -> Summary:
    sections = sections | gca_section(fit, alpha) | check_sections(fit, alpha)
    notes = [*notes, "anova() adds a likelihood-ratio test of each random term."]
    return Summary(title, facts, {name: table for name, table in sections.items() if len(table)}, notes)
