"""One trait's part of a table, and the parts of several side by side."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from diallel._models.glmm_results import DiallelGLMMResults
from diallel._models.mixed_results import DiallelMixedLMResults
from diallel._models.ols_results import DiallelOLSResults
from diallel._terms.labels import natural_order
from diallel._typing import Array

MARKS = "* P < 0.05, ** P < 0.01, *** P < 0.001, with no correction for the number of tests."

COUNT = "number of values"
"""The one row that is printed without its column's decimals."""
OneTrait = DiallelOLSResults | DiallelMixedLMResults | DiallelGLMMResults
"""The fit of one trait."""


@dataclass(frozen=True)
class Choices:
    """What the tables need to know that the fit does not; see :func:`diallel.tables`."""

    check: Any = None
    lower: Sequence[str] = ()
    inbreeding: float | None = None
    typ: int | None = None


@dataclass(frozen=True)
class Part:
    """`frame` has a column for each quantity, of which a printed table has those `shown`.

    `decimals` is None where the rows differ in scale. Rows `by_label` are put in the natural order of their labels.
    `names` has the words that a report prints for some labels.
    """

    frame: pd.DataFrame
    notes: Sequence[str] = ()
    shown: Sequence[str] = ("estimate", "mark")
    decimals: int | None = None
    by_label: bool = False
    names: Mapping[str, str] = field(default_factory=dict)


def values_of(fit: OneTrait) -> Array:
    """Those that were analysed."""
    return fit._design.spec.responses[fit._design.rows, fit.model._trait]


def marked(frame: pd.DataFrame) -> pd.DataFrame:
    """With the marks of its `pvalue`."""
    pvalues = frame["pvalue"].to_numpy(dtype=float)
    return frame.assign(mark=np.select([pvalues < 0.001, pvalues < 0.01, pvalues < 0.05], ["***", "**", "*"], ""))


def decimals_for(table: pd.DataFrame) -> int | None:
    """Enough for two digits of a typical standard error; without errors, for four of the largest estimate."""
    errors = table["std_err"][table["std_err"] > 1e-9 * table["estimate"].abs().max()]
    unit = errors.median() if len(errors) else table["estimate"].abs().max() / 100
    if not 1e-7 < unit < 1e12:
        return None
    return max(0, 1 - int(np.floor(np.log10(unit))))


def number(value: float, decimals: int | None) -> str:
    """With a true minus sign. None asks for an exponent."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else str(value)
    text = f"{value:.3e}" if decimals is None else f"{value:.{decimals}f}"
    return (text if float(text) else text.lstrip("-")).replace("-", "−")


def plain_terms(text: str, parents: Sequence[str]) -> str:
    """Terms as a paper names them: site:gca for C(site):gca(female, male)."""
    if len(parents) == 2:
        female, male = (f"`?{re.escape(str(name))}`?" for name in parents)
        text = re.sub(rf"\({female}, ?{male}(, self_weight=[\d.]+)?\)", "", text)
    return re.sub(r"\bC\(([^(),]*)\)", r"\1", text)


def with_plain_terms(frame: pd.DataFrame, parents: Sequence[str], name: str) -> pd.DataFrame:
    labels = pd.Index([plain_terms(str(label), parents) for label in frame.index], name=name)
    return frame.set_axis(labels if labels.is_unique else pd.Index(list(frame.index), name=name))


def joined(names: object) -> str:
    """As in a sentence: a, b and c."""
    words = list(map(str, names)) if isinstance(names, list | tuple) else [str(names)]
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def attributed(texts: Mapping[str, Iterable[str]]) -> list[str]:
    """Each distinct text once. One that holds for only some of the traits starts with their names."""
    owners: dict[str, list[str]] = {}
    for trait, own in texts.items():
        for text in dict.fromkeys(own):
            owners.setdefault(text, []).append(str(trait))
    return [text if len(own) == len(texts) else f"{', '.join(own)}: {text}" for text, own in owners.items()]


def _natural(label: Hashable) -> list[Any]:
    return [natural_order(part) for part in (label if isinstance(label, tuple) else [label])]


def _all_rows(parts: Sequence[Part]) -> list[Hashable]:
    """The rows of the longest, with each row that only another has after the one that it follows there."""
    if parts[0].by_label:
        return sorted({label for part in parts for label in part.frame.index}, key=_natural)
    longest, *others = sorted((list(part.frame.index) for part in parts), key=len, reverse=True)
    known = set(longest)
    for labels in others:
        for k, label in enumerate(labels):
            if label not in known:
                longest.insert(longest.index(labels[k - 1]) + 1 if k else 0, label)
                known.add(label)
    return longest


def side_by_side(parts: Mapping[str, Part], notes: Sequence[str] = ()) -> pd.DataFrame:
    """Columns by trait and quantity, and in `attrs` the footnotes and how to print it."""
    first = next(iter(parts.values()))
    rows = _all_rows(list(parts.values()))
    names = first.frame.index.names
    index = pd.MultiIndex.from_tuples(rows, names=names) if len(names) > 1 else pd.Index(rows, name=names[0])
    frames = {trait: part.frame.reindex(index) for trait, part in parts.items()}
    frames = {trait: frame.fillna({"mark": ""}) for trait, frame in frames.items()}
    table = pd.concat(frames, axis=1, names=["trait", "quantity"])
    footnotes = attributed({trait: part.notes for trait, part in parts.items()})
    if any("mark" in frame and frame["pvalue"].notna().any() for frame in frames.values()):
        footnotes.append(MARKS)
    table.attrs = {
        "notes": [*footnotes, *notes],
        "shown": list(first.shown),
        "decimals": {trait: part.decimals for trait, part in parts.items()},
        "names": {label: name for part in parts.values() for label, name in part.names.items()},
    }
    return table
