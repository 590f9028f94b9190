"""Standard errors and critical differences, one for each kind of effect and of comparison."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from diallel._errors import DiallelError
from diallel._paper.entries import gca_blocks, gca_is_more_than_its_term, other_terms, sca_blocks
from diallel._paper.parts import OneTrait, Part, decimals_for, plain_terms
from diallel._paper.sources import has_split_gca, source_names
from diallel._paper.variation import family_of, term_names

GCA = "General combining ability"
SCA = "Specific combining ability"
MEANS = "Entry means"
CHECKS = "Means of the checks"

_OF_PAIRS = {
    "ij - kl": "two crosses with no parent in common",
    "ij - ik": "two crosses with one parent in common",
    "ii - jj": "two selfs",
    "ii - ij": "a self and one of its crosses",
    "ii - jk": "a self and a cross of other parents",
}


@dataclass(frozen=True)
class Precision:
    """A row of the table, by its two labels; and the `title` of the table that it is printed under, as `words`."""

    of: str
    statistic: str
    value: float
    title: str
    words: str


def _standard_errors(fit: OneTrait, title: str, name: str, frame: pd.DataFrame) -> Iterator[Precision]:
    index = frame.index
    kinds = {(name, "SE"): frame}
    if "column" in index.names:
        kinds = {(f"{name} of {column}", f"SE, {column}"): own for column, own in frame.groupby("column", sort=False)}
    elif index.nlevels == 2 and not fit._design.labels_differ:
        is_self = np.array([first == second for first, second in index])
        if is_self.any():
            kinds = {(name, "SE, a cross"): frame[~is_self], (f"{name} of selfs", "SE, a self"): frame[is_self]}
    for (of, words), own in kinds.items():
        yield Precision(of, "SE", np.sqrt((own["std_err"] ** 2).mean()), title, words)


def _compared(fit: OneTrait, term: str, kind: str, kinds: list[str]) -> str:
    """What a kind of difference compares, in words."""
    design = fit._design
    female, male = (*design.parent_columns, "", "")[:2]
    if "ij - kj" in kinds and kind != "ij - kl":
        return f"two crosses with the same {female if kind == 'ij - ik' else male}"
    if "k - l" in kinds:
        return f"two of {female if kind == 'i - j' else male}"
    if kind in _OF_PAIRS:
        return _OF_PAIRS[kind]
    name = source_names(fit).get(term, term)
    if name in ("Lines", "Testers", "Checks", "Parents"):
        return f"two {name.lower()}"
    return "two effects" if len(gca_blocks(fit)) < 2 else f"two effects of {name}"


def _differences(fit: OneTrait) -> Iterator[Precision]:
    five, one = (fit.critical_differences(alpha=alpha) for alpha in (0.05, 0.01))
    titles = {name: title for title, name in other_terms(fit).items()}
    titles |= {block.name: SCA for block in sca_blocks(fit)}
    if not has_split_gca(fit):
        titles |= {block.name: GCA for block in gca_blocks(fit)}
    names = term_names(fit)
    for term, kind in five.index:
        of = plain_terms(names.get(term, term), fit._design.parent_columns) + ": " + kind.replace("-", "−")
        words = _compared(fit, term, kind, list(five.loc[term].index))
        values = {
            "SE": five.loc[(term, kind), "std_err"],
            "CD 5%": five.loc[(term, kind), "critical_difference"],
            "CD 1%": one.loc[(term, kind), "critical_difference"],
        }
        for statistic, value in values.items():
            printed = "SED" if statistic == "SE" else statistic
            yield Precision(of, statistic, value, titles.get(term, ""), f"{printed}, {words}")


def precisions(fit: OneTrait, estimates: Mapping[str, Part]) -> tuple[Part, list[Precision]]:
    """The typical standard error in each of the tables `estimates`, by title, and the fit's critical differences."""
    names = {GCA: "gca", SCA: "sca", MEANS: "entry mean", CHECKS: "check mean"}
    names |= {title: plain_terms(name, fit._design.parent_columns) for title, name in other_terms(fit).items()}
    rows = [row for title, part in estimates.items() for row in _standard_errors(fit, title, names[title], part.frame)]
    notes = ["Where the errors of one kind differ, as with unbalanced data, this is their root mean square."]
    if family_of(fit):
        notes.append("Each error is on the scale of its own table, and differences are on that of the link.")
    try:
        rows += list(_differences(fit))
    except DiallelError as error:
        if not rows:
            raise
        notes.append(str(error))
    else:
        notes.append("CD is t × SE, for one planned comparison of two effects, i − j.")
        if any("ij" in row.of for row in rows):
            notes.append("Letters are parents: ij − ik compares two crosses that share one, and ii is a self.")
        if GCA in estimates and gca_is_more_than_its_term(fit):
            notes.append("Differences in gca are those of that term alone, and not of the sum in the table of gca.")
    values = pd.Series({(row.of, row.statistic): row.value for row in rows}, dtype=float)
    frame = values.rename_axis(["of", "statistic"]).to_frame("estimate")
    return Part(frame, notes, decimals=decimals_for(frame.assign(std_err=frame["estimate"].min()))), rows
