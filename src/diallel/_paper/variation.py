"""One trait's tests, mean, variances and genetic parameters. Each refuses with a DiallelError that says why."""

from __future__ import annotations

import inspect

import numpy as np
import pandas as pd

from diallel._errors import DiallelError
from diallel._models.glmm_results import DiallelGLMMResults
from diallel._models.ols_results import DiallelOLSResults
from diallel._paper.parts import Choices, OneTrait, Part, marked, plain_terms, with_plain_terms

_TYPES = {
    1: "sequential (type 1): each line is adjusted for those above it",
    2: "of type 2: each term is adjusted for all that do not contain it",
    3: "of type 3: each tests that a term's effects are zero under the side conditions",
}
METHODS = {
    "reml": "REML",
    "ml": "maximum likelihood",
    "minque": "MINQUE",
    "henderson": "Henderson's method III",
    "laplace": "maximum likelihood with Laplace's approximation",
}


def method_of(fit: OneTrait) -> str:
    if not fit._design.random and family_of(fit) is None:
        return "least squares"
    method = getattr(fit, "method", "ml")
    return METHODS.get(method, str(method).capitalize())


def family_of(fit: OneTrait) -> str | None:
    """The distribution, for a fit that does not take the trait as normal."""
    family = fit.model._facts().get("Family")
    return None if family is None else str(family)


def term_names(fit: OneTrait) -> dict[str, str]:
    """Line × tester's names for its terms. Another analysis's line, such as varieties, need not be one term's."""
    analysis = fit.model._analysis
    design = fit._design
    if "lines" not in analysis.aliases:
        return {}
    return {block.name: analysis.label(design, block) for block in design.blocks if block.factors}


def _denominators(fit: OneTrait, table: pd.DataFrame) -> list[str]:
    if "denominator" not in table:
        if isinstance(fit, DiallelOLSResults) and fit.cov_type != "nonrobust":
            return [f"The marks are of Wald F tests with the robust covariance {fit.cov_type}."]
        outside = ", which was given from outside" if fit._fit_options.get("mse") is not None else ""
        return [f"Each line is tested by F against the last{outside}."]
    lines: dict[str, list[str]] = {}
    for line, denominator in table["denominator"].items():
        if denominator:
            lines.setdefault(denominator, []).append(str(line))
    tests = "; ".join(f"{', '.join(own)} against {denominator}" for denominator, own in lines.items())
    notes = ["A random term is also adjusted for every fixed one.", f"F tests: {tests}."]
    if fit._fit_options.get("order"):
        notes.append(f"The terms were taken in the order {', '.join(fit._fit_options['order'])}.")
    if any(text.count("MS[") > 1 for text in lines):
        notes.append("A denominator of several mean squares has Satterthwaite's degrees of freedom.")
    notes += [f"{line}: {note}." for line, note in table["note"].items() if note]
    return [plain_terms(note, fit._design.parent_columns) for note in notes]


def _exceptions(fit: OneTrait, table: pd.DataFrame, typ: int) -> list[str]:
    """The lines of a named analysis that are not single terms of the table's type."""
    design = fit._design
    rows = [row for row, _ in fit.model._analysis.lines(design, design.blocks) if row.label in list(table.index)]
    notes = [f"The line {row.label} is {_TYPES[row.typ]}." for row in rows if row.typ not in (None, typ)]
    if totals := [row.label for row in rows if len(row.terms) > 1]:
        notes.append(f"These lines overlap others, as subtotals or their parts: {', '.join(totals)}.")
    return [plain_terms(note, design.parent_columns) for note in notes]


def _mean_squares(fit: OneTrait, table: pd.DataFrame, choices: Choices) -> Part:
    typ = choices.typ or 1
    notes = [f"Sums of squares are {_TYPES[typ]}.", *_exceptions(fit, table, typ), *_denominators(fit, table)]
    if typ == 1:
        notes.append("With incomplete blocks or missing plots, a line also holds some of the effects below it.")
    if hasattr(fit, "efficiency_factors"):
        notes.append("This is the intra-block analysis.")
    frame = marked(table[["df", "mean_sq", "F", "pvalue"]])
    return Part(with_plain_terms(frame, fit._design.parent_columns, "source"), notes, ("df", "mean_sq", "mark"))


def _tests(fit: OneTrait, table: pd.DataFrame, choices: Choices) -> Part:
    table = table.reindex(columns=["df", "df_denom", "F", "chi2", "pvalue", "test"])
    frame = marked(table[["df", "df_denom"]].assign(statistic=table["F"].fillna(table["chi2"]), pvalue=table["pvalue"]))
    frame = with_plain_terms(frame, fit._design.parent_columns, "term")
    kinds = {
        "Satterthwaite": f"Wald F with Satterthwaite's denominator df, {_TYPES[choices.typ or 3]}",
        "Wald": f"Wald χ², {_TYPES[choices.typ or 3]}",
        "likelihood ratio": "Likelihood-ratio χ² for dropping the term, allowing for the boundary at zero",
        "likelihood ratio, all traits": (
            "Likelihood-ratio χ² for dropping the term from all the traits together. It is one test, repeated under "
            "each trait, and does not say which of them has the effect"
        ),
    }
    notes = [
        f"{kinds.get(test, test)}. Used for {', '.join(frame.index[(table['test'] == test).to_numpy()])}."
        for test in table["test"].dropna().unique()
    ]
    notes += _exceptions(fit, table, choices.typ or 3)
    return Part(frame, notes, ("df", "statistic", "mark"), 2)


def anova(fit: OneTrait, choices: Choices) -> Part:
    """Mean squares where the fit has them, and otherwise its test statistics."""
    table = fit.anova() if choices.typ is None else fit.anova(choices.typ)
    table = table.rename(columns=lambda name: "pvalue" if name.upper().startswith("PR(") else name)
    return (_mean_squares if "mean_sq" in table else _tests)(fit, table, choices)


def mean_and_cv(fit: OneTrait, choices: Choices) -> Part:
    if isinstance(fit, DiallelGLMMResults):
        raise DiallelError("Counts and proportions have no one residual variance, and so no CV.")
    values = np.asarray(fit.model.endog, dtype=float)
    weights = fit._design.weights
    mean = np.average(values, weights=weights)
    deviation = np.sqrt(fit.scale)
    rows = {"values": len(values), "mean": mean, "minimum": values.min(), "maximum": values.max()}
    rows |= {"residual standard deviation": deviation, "CV, %": np.nan}
    notes = ["The mean is that of all the values analysed. CV is the residual standard deviation over it."]
    if values.min() >= 0 and mean > 0:
        rows["CV, %"] = 100 * deviation / mean
    else:
        notes.append("There is no CV for a trait that has negative values or a mean of zero.")
    if (weights != 1).any():
        notes.append("The mean is weighted, and the residual is that of a row of weight 1.")
    if len(fit._design.residual_names) > 1:
        notes.append("The residual variance is the mean of several.")
    if fit.model._recipe and fit.model._recipe.arguments.get("subsamples") and fit._design.random:
        notes.append("The residual is that among the plants of a plot.")
    return Part(pd.Series(rows, dtype=float).rename_axis("statistic").to_frame("estimate"), notes)


def variances(fit: OneTrait, choices: Choices) -> Part:
    table = with_plain_terms(fit.variance_components().rename(term_names(fit)), fit._design.parent_columns, "term")
    if fit._design.random:
        notes = [f"Estimates by {method_of(fit)}, ± standard error. A variance is that of one effect of its term."]
    else:
        notes = [
            "The effects are fixed, so these are Griffing's components, ± standard error: Σ effect² / df, less the "
            "error's share. They describe these parents, and no population."
        ]
    if family_of(fit):
        notes.append("Variances are on the scale of the link.")
    if "at_zero" in table and table["at_zero"].any():
        notes.append("An estimate at zero, the boundary, has no standard error.")
    return Part(table[["estimate", "std_err"]], notes, ("estimate", "std_err"))


def genetic_parameters(fit: OneTrait, choices: Choices) -> Part:
    if not hasattr(fit, "genetic_parameters"):
        raise DiallelError(
            "Heritabilities and additive and dominance variances belong to a population, and here the parents are "
            "fixed. If they are a sample of one, fit with model='random'."
        )
    if "inbreeding" in inspect.signature(fit.genetic_parameters).parameters:
        table = fit.genetic_parameters(choices.inbreeding)
        note = (
            f"With the parents' inbreeding F = {1 if choices.inbreeding is None else choices.inbreeding:g}, and no "
            "epistasis: additive variance is 4σ²(gca) / (1 + F), and dominance variance 4σ²(sca) / (1 + F)². "
            "± standard error, by the delta method."
        )
        if fit._design.loadings or fit._design.spec.is_structured:
            note += (
                " Here σ² is a term's part in the variance among the crosses, for one parent or pair: it includes the "
                "scale of any relationship matrix, and between environments it is the mean covariance."
            )
    else:
        table = fit.genetic_parameters()
        note = "Hayman's components, corrected for error, ± standard error."
    # The shares are named after the user's terms, which keep their underscores.
    table = table.rename(lambda name: name if name.startswith("share of") else name.replace("_", " "))
    table = with_plain_terms(table, fit._design.parent_columns, "parameter")
    return Part(table.filter(["estimate", "std_err", "ci_lower", "ci_upper"]), [note], ("estimate", "std_err"))
