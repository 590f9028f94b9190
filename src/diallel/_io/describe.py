"""What design a table of crosses is, and what it can estimate."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from itertools import islice
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from diallel._errors import DiallelError, listing
from diallel._formula import suspects
from diallel._formula.specification import as_frame, require_columns
from diallel._io.proposal import fixed_formula, propose
from diallel._io.recognition import Recognition, recognise
from diallel._reporting.summary import Summary
from diallel._terms.crosses import Crosses
from diallel._terms.labels import Column, Labels, lookalikes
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
    inner = crosses.without_selfs()
    selfs = len(crosses.selfed)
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


def _mistakes(data: pd.DataFrame, found: Recognition, crosses: Crosses) -> list[str]:
    """What a model would warn of, in the same words."""
    parents = [Column.of(name, data[name]) for name in (found.female, found.male)]
    others = [Column.of(name, data[name]) for name in (*found.env, *found.block)]
    groups = [[column] for column in parents] if found.numbered_apart else [parents]
    notes = [note for columns in (*groups, *([each] for each in others)) for note in suspects.similar_labels(columns)]
    traits = [name for name in found.traits if name in data and pd.api.types.is_numeric_dtype(data[name])]
    values = data[traits].to_numpy(dtype=float, na_value=np.nan)
    return notes + suspects.lone_selfs(crosses) + suspects.wild_rows(data.index, traits, values)


class Description(Summary):
    """The design of a trial, shown as text or, in a notebook, as HTML.

    Attributes
    ----------
    parents : list
        In natural order. Dams and sires that are each numbered from 1 read ``"dam 1"`` and ``"sire 1"``.
    method : int or None
        Griffing's method; None for a factorial without selfs.
    factorial : bool
        Whether every cross joins one group of parents to another, selfs apart.
    sets : list of list
        The parents of each connected set.
    replication : Series
        The number of rows of each (female, male).
    estimable : DataFrame
        Each term's degrees of freedom, and what limits it.
    rows_without_parents : Index
        Such as checks.
    similar_labels : list of list
        Labels that differ only by case, spaces, punctuation or leading zeros.
    formula : str
        A fixed model to start from.
    call : str
        The analysis proposed, as Python that uses the names ``dl`` and ``data``.
    """

    call = ""  # for descriptions that were pickled without one

    def __init__(self, data: pd.DataFrame, female: str | None, male: str | None, trait: str | None) -> None:
        found = recognise(data, female, male, trait)
        female = found.female
        male = found.male
        proposal = propose(found)
        crosses, orphans = crosses_of(data, female, male, trait)
        self._labels = crosses.parents.values
        if found.numbered_apart:
            crosses, self._labels = crosses.apart(female, male)
        names = crosses.parents.values
        (first, second, counts) = crosses.cells
        self._cells = first, second
        self.parents = list(names)
        self.factorial = crosses.is_factorial or crosses.has_two_groups
        self.method = None if crosses.is_factorial else crosses.method
        self.sets = [list(names[crosses.sets == k]) for k in range(crosses.sets.max() + 1)]
        self.replication = pd.Series(
            counts, pd.MultiIndex.from_arrays([self._labels[first], self._labels[second]], names=[female, male])
        )
        self.estimable = _estimable(crosses)
        self.rows_without_parents = data.index[orphans]
        self.similar_labels = lookalikes(names)
        self.formula = fixed_formula(found, crosses)
        self.call = proposal.call
        missing = crosses.count_missing()
        gaps = listing((f"{i} × {j}" for i, j in islice(self._missing(), min(missing, 7))), 7) + ", ..." * (missing > 7)
        usable = f"{counts.sum()} of {len(data)} have both parents"
        if trait is not None:
            usable += f" and {trait}"
        spread = f"from {counts.min()} to {counts.max()}, median {np.median(counts):g}"
        facts = {
            "Design": crosses.describe(),
            "Parents": listing(names, 12),
            "Rows": usable,
            "Rows a cross": spread if np.ptp(counts) else counts[0],
            "Missing crosses": f"{missing}: {gaps}" if missing else "none",
            "Start from": self.formula,
            "Proposed call": self.call,
        }
        notes = [proposal.reason, *found.notes, *_mistakes(data, found, crosses)]
        notes.append("The call and the formula guess at the trait, blocks and environments; check them.")
        super().__init__("Design of the trial", facts, {"What can be estimated": self.estimable}, notes)

    def _missing(self) -> Iterator[tuple[Hashable, Hashable]]:
        crosses = Crosses(Labels(self.parents), *self._cells)
        return ((self._labels[i], self._labels[j]) for i, j in crosses.missing())

    @cached_property
    def missing_crosses(self) -> list[tuple[Hashable, Hashable]]:
        """What a complete design of this kind would add, within each set."""
        return list(self._missing())


def describe(
    data: pd.DataFrame | Mapping[str, ArrayLike] | ConvertsToPandas,
    female: str | None = None,
    male: str | None = None,
    trait: str | None = None,
) -> Description:
    """The parents, design, missing crosses, replication and likely mistakes of a trial, and a call that analyses it.

    Columns that are not given are guessed. With ``trait``, only the rows that have a value of it count.
    """
    return Description(as_frame(data), female, male, trait)
