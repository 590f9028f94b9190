"""Which columns hold a model's parents, and who they are in each row."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from diallel._errors import AssumptionWarning, listing, warn
from diallel._formula.classes import determines
from diallel._formula.text import quote
from diallel._terms import words
from diallel._terms.blocks import Block
from diallel._terms.crosses import Crosses
from diallel._terms.factors import Categorical
from diallel._terms.labels import Column, Labels
from diallel._typing import Array

Rule = Literal["selfing", "female", "male", "pair", "cross"]
"""What tells crosses apart: being a self, one parent, both in either order, or both in order."""
SIDES: tuple[Rule, Rule] = ("female", "male")


class ParentColumns(NamedTuple):
    """A model of half-sib families names only one. `guessed` holds those that no genetic term names."""

    female: str | None
    male: str | None
    guessed: tuple[str, ...] = ()


def _of_two_column_terms(blocks: Sequence[Block]) -> ParentColumns | None:
    factors = [factor for block in blocks for factor in block.genetic]
    single = {factor.kind: factor.columns[0] for factor in factors if len(factor.columns) == 1}
    pairs = [factor for factor in factors if len(factor.columns) > 1]
    if not pairs:
        return None
    same = [factor for factor in pairs if set(factor.columns[:2]) == set(pairs[0].columns[:2])]
    first, second = next((factor for factor in same if factor.definition.directed), pairs[0]).columns[:2]
    flipped = single.get("maternal") == second or single.get("paternal") == first
    return ParentColumns(second, first) if flipped else ParentColumns(first, second)


def _guesses(known: Mapping[str, int | None], blocks: Sequence[Block], random: Sequence[Block]) -> list[str]:
    """Plain columns that complete the parents: by their names, or else as random a + b + a:b."""
    plain = dict.fromkeys(f.key for block in blocks for f in block.factors if isinstance(f, Categorical))
    plain = dict.fromkeys(name for name in plain if name not in known)
    named = {words.parent_side(name): name for name in reversed(plain) if words.parent_side(name) is not None}
    if known:
        partners = [name for side, name in named.items() if side not in known.values()]
        return (partners + [name for name in plain if words.is_family(name)])[:1]
    if len(named) == 2:
        return list(named.values())
    mains = {block.keys for block in random}
    for block in random:
        names = [factor.key for factor in block.factors]
        if len(names) == 2 and all(x in plain and frozenset([x]) in mains and not words.is_layout(x) for x in names):
            return names
    return []


def find_parent_columns(fixed: Sequence[Block], random: Sequence[Block]) -> ParentColumns | None:
    blocks = [*fixed, *random]
    found = _of_two_column_terms(blocks)
    if found:
        return found
    sides: dict[str, int | None] = {}
    for factor in (factor for block in blocks for factor in block.genetic):
        name = factor.columns[0]
        sides.setdefault(name, {"maternal": 0, "paternal": 1}.get(factor.kind, words.parent_side(name)))
    guessed = _guesses(sides, blocks, random) if len(sides) < 2 else []
    sides |= {name: words.parent_side(name) for name in guessed}
    names = list(sides)[:2]
    if len(names) == 2:
        first, second = names
        if sides[first] != sides[second] and (sides[first] == 1 or sides[second] == 0):
            first, second = second, first
        return ParentColumns(first, second, tuple(guessed))
    if names:
        return ParentColumns(None, names[0]) if sides[names[0]] == 1 else ParentColumns(names[0], None)
    return None


class Classes(NamedTuple):
    """The `rows` for which a rule has a key, each one's place among the distinct `keys`, and those, sorted."""

    rows: Array
    codes: Array
    keys: Array


class Parentage:
    """Each row's `known` parents, as positions among all the model's `parents`; 0 for a column that it lacks.

    An open-pollinated family has -1 for one. `female` and `male` are those of the `rows` that have both.

    The columns are `separate` if no term reads both: line 1 and tester 1 are then different parents.
    """

    def __init__(
        self,
        columns: ParentColumns,
        values: Mapping[str, Column],
        blocks: Sequence[Block],
        extra: Iterable[Hashable] = (),
    ) -> None:
        self.columns = columns
        self.names: dict[Rule, str] = {s: name for s, name in zip(SIDES, columns[:2], strict=True) if name is not None}
        factors = [factor for block in blocks for factor in block.genetic]
        own = [factor for factor in factors if set(factor.columns[:2]) <= set(self.names.values())]
        read = [values[name] for name in self.names.values()]
        self.parents = Labels.of_parents(
            read, [*extra, *(parent for factor in own for parent in factor.parents.values)]
        )
        codes = {side: self.parents.encode(column) for side, column in zip(self.names, read, strict=True)}
        self.known = {side: codes.get(side, np.zeros(len(read[0]), dtype=np.intp)) for side in SIDES}
        self.rows = np.flatnonzero(np.minimum(*self.known.values()) >= 0)
        self.female, self.male = (self.known[side][self.rows] for side in SIDES)
        self.separate = all(factor.is_separate for factor in own)
        self.rules: tuple[Rule, ...] = ("pair", "cross", *SIDES, "selfing") if len(read) == 2 else tuple(self.names)
        self._rows: dict[Rule, Classes] = {}

    def side_of(self, column: str) -> Rule | None:
        return next((side for side, name in self.names.items() if name == column), None)

    def keys(self, rule: Rule, female: Array, male: Array) -> Array:
        size = len(self.parents)
        if rule == "pair" and not self.separate:
            return np.minimum(female, male) * size + np.maximum(female, male)
        if rule in ("pair", "cross"):
            return female * size + male
        if rule == "selfing":
            return (female == male).astype(np.intp)
        return female if rule == "female" else male

    def classes(self, rule: Rule) -> Classes:
        if rule not in self._rows:
            rows = np.flatnonzero(self.known[rule] >= 0) if rule in SIDES else self.rows
            keys = self.keys(rule, self.known["female"][rows], self.known["male"][rows])
            self._rows[rule] = Classes(rows, *pd.factorize(keys, sort=True))
        return self._rows[rule]

    def determines(self, rule: Rule, codes: Array) -> bool:
        """Whether the rule's rows that are alike have the same code."""
        own = self.classes(rule)
        return determines(own.codes, codes[own.rows])

    @cached_property
    def grown(self) -> Crosses:
        return Crosses(self.parents, self.female, self.male)

    @cached_property
    def is_cross(self) -> Array:
        """The rows that are not selfs; all of them, if there are only selfs."""
        crossed = (self.female != self.male) | self.separate
        return crossed if crossed.any() else ~crossed

    @cached_property
    def tested(self) -> tuple[Array, Array]:
        """The distinct (female, male), selfs apart."""
        female, male, _ = self.grown.cells
        crossed = (female != male) | self.is_cross.all()
        return female[crossed], male[crossed]

    @cached_property
    def disjoint(self) -> bool:
        """Whether no label is in both columns of a cross."""
        return not np.intersect1d(*self.tested).size

    @cached_property
    def sets(self) -> dict[Rule, Array]:
        """Each parent's connected set, as a female and as a male."""
        size = len(self.parents)
        if not self.separate:
            return dict.fromkeys(SIDES, self.grown.sets)
        sets = Crosses(Labels(range(2 * size)), self.female, self.male + size).sets
        return {"female": sets[:size], "male": sets[size:]}

    @property
    def dams(self) -> Rule:
        """The side that holds the mothers. A line × tester call may give the sires first."""
        female, male, _ = self.columns
        return "male" if words.is_father(female) or words.is_mother(male) else "female"

    def note(self) -> str:
        if not self.columns.guessed:
            return ""
        terms = " + ".join(f"gca({quote(name)})" for name in self.names.values())
        return (
            f"No genetic term names {listing(self.columns.guessed)}, so the parents are taken to be in "
            f"{listing(self.names.values())}. Write their terms as {terms} to confirm that."
        )

    def warn_if_guessed(self) -> None:
        if self.note():
            warn(self.note(), AssumptionWarning)
