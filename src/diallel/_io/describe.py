"""What design a table of crosses is, and what it can estimate."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api import types

from diallel._errors import DiallelError, listing
from diallel._formula.specification import as_frame, require_columns
from diallel._formula.text import quote
from diallel._reporting.summary import Summary
from diallel._terms.crosses import Crosses
from diallel._terms.labels import Column, lookalikes
from diallel._terms.words import BLOCK_WORDS, ENVIRONMENT_WORDS
from diallel._typing import Array


class ConvertsToPandas(Protocol):
    """A table of another library, such as polars or pyarrow."""

    def to_pandas(self) -> pd.DataFrame: ...


def crosses_of(data: pd.DataFrame, female: str, male: str, trait: str | None) -> tuple[Crosses, Array]:
    """The crosses of the rows that have the trait, and which of those rows lack a parent."""
    require_columns(data, female, male, trait)
    if female == male:
        raise DiallelError(f"Column {female!r} is given twice. For one column of crosses, use dl.split_crosses first.")
    measured = np.ones(len(data), dtype=bool) if trait is None else data[trait].notna().to_numpy()
    first, second = (Column.of(name, data[name]) for name in (female, male))
    orphans = measured & (np.minimum(first.codes, second.codes) < 0)
    if not (measured & ~orphans).any():
        raise DiallelError(f"No row has a value and a parent in both {female!r} and {male!r}.")
    return Crosses.of(first[measured], second[measured]), orphans


def _estimable(crosses: Crosses) -> pd.DataFrame:
    inner, selfs = crosses.without_selfs(), len(crosses.selfed)
    rows = {
        "gca": (crosses.gca_df, "needs more parents"),
        "sca": (crosses.sca_df, "needs more crosses than parents"),
        "recip": (int(crosses.pairs[2].sum()), "needs crosses made both ways round"),
        "maternal": (crosses.reciprocal_df[0], "apart from gca and sca, needs crosses made both ways round"),
        "heterosis": (1 if selfs and len(inner.female) else 0, "needs selfs and crosses"),
        "error": (len(crosses.female) - len(crosses.cells[0]), "needs replicates, or an outside error"),
    }
    table = pd.DataFrame(
        [(df, df > 0, "" if df else why) for df, why in rows.values()], list(rows), ["df", "estimable", "note"]
    )
    if crosses.sides.max() > crosses.sets.max():
        table.loc["gca", "note"] = "compared within lines and within testers only"
    if crosses.sets.max():
        table.loc["gca", "note"] = "differences between sets are confounded with whatever else differs between them"
    if table.loc["error", "df"]:
        table.loc["error", "note"] = "less the df of blocks and environments"
    return table


def _formula(data: pd.DataFrame, female: str, male: str, trait: str | None, estimable: pd.Series) -> str:
    others = [name for name in data.columns if name not in (female, male, trait)]

    def column_like(words: str) -> list[Hashable]:
        """The first factor whose name starts with one of the words, if there is one."""
        for name in others:
            if re.match(words, str(name), re.I) and 1 < data[name].nunique() < len(data) / 2:
                return [name]
        return []

    factors = column_like(ENVIRONMENT_WORDS) + column_like(BLOCK_WORDS)
    if trait is None:
        numeric = [name for name in others if name not in factors and types.is_numeric_dtype(data[name])]
        trait = max(numeric, key=lambda name: ((data[name] % 1 > 0).any(), data[name].nunique()), default="trait")
    layout = [":".join(f"C({quote(name)})" for name in factors[: k + 1]) for k in range(len(factors))]
    genetic = [f"{name}({quote(female)}, {quote(male)})" for name in ("gca", "sca", "recip") if estimable[name]]
    terms = layout + genetic
    if not terms:
        terms = ["1"]
    return f"{quote(trait)} ~ {' + '.join(terms)}"


class Description(Summary):
    """The design of a trial, shown as text or, in a notebook, as HTML.

    Attributes
    ----------
    parents : list
        In natural order.
    method : int or None
        Griffing's method; None for a factorial.
    factorial : bool
        Whether every cross joins one group of parents to another.
    sets : list of list
        The parents of each connected set.
    missing_crosses : list of tuple
        What a complete design of this kind would add, within each set.
    replication : Series
        The number of rows of each (female, male).
    estimable : DataFrame
        Each term's degrees of freedom, and what limits it.
    rows_without_parents : Index
        Such as checks.
    similar_labels : list of list
        Labels that differ only by case or spaces.
    formula : str
        A fixed model to start from.
    """

    def __init__(self, data: pd.DataFrame, female: str, male: str, trait: str | None) -> None:
        crosses, orphans = crosses_of(data, female, male, trait)
        names, (first, second, counts) = crosses.parents.values, crosses.cells
        self.parents, self.factorial = list(names), crosses.is_factorial
        self.method = None if self.factorial else crosses.method
        self.sets = [list(names[crosses.sets == k]) for k in range(crosses.sets.max() + 1)]
        self.missing_crosses = list(zip(*(names[codes] for codes in crosses.missing()), strict=True))
        self.replication = pd.Series(
            counts, pd.MultiIndex.from_arrays([names[first], names[second]], names=[female, male])
        )
        self.estimable, self.rows_without_parents = _estimable(crosses), data.index[orphans]
        self.similar_labels = lookalikes(names)
        self.formula = _formula(data, female, male, trait, self.estimable["estimable"])
        gaps = listing((f"{i} × {j}" for i, j in self.missing_crosses[:7]), 7)
        if len(self.missing_crosses) > 7:
            gaps += ", ..."
        usable = f"{counts.sum()} of {len(data)} have both parents"
        if trait is not None:
            usable += f" and {trait}"
        spread = f"from {counts.min()} to {counts.max()}, median {np.median(counts):g}"
        facts = {
            "Design": crosses.describe(),
            "Parents": listing(names, 12),
            "Rows": usable,
            "Rows a cross": spread if np.ptp(counts) else counts[0],
            "Missing crosses": f"{len(self.missing_crosses)}: {gaps}" if gaps else "none",
            "Start from": self.formula,
        }
        notes = []
        if len(self.sets) > 1:
            sizes = listing(map(len, self.sets), 12)
            notes.append(
                f"No cross joins the {len(self.sets)} sets, of {sizes} parents. Random gca compares them best."
            )
        if self.factorial:
            notes.append("dl.line_tester gives the customary analysis of a factorial.")
        if orphans.any():
            where = listing(self.rows_without_parents, 3)
            notes.append(f"{orphans.sum()} rows lack a parent (checks?), and models leave them out: row {where}.")
        for group in self.similar_labels:
            notes.append(f"The labels {listing(group)} differ only by case or spaces, and count as different parents.")
        notes.append("The formula guesses at the trait, blocks and environments from the columns; check them.")
        super().__init__("Design of the trial", facts, {"What can be estimated": self.estimable}, notes)


def describe(
    data: pd.DataFrame | Mapping[str, ArrayLike] | ConvertsToPandas, female: str, male: str, trait: str | None = None
) -> Description:
    """The parents, design, missing crosses, replication and likely mistakes of a trial, and a formula to start from.

    With ``trait``, only the rows that have a value of it count.
    """
    return Description(as_frame(data), female, male, trait)
