"""A specification on the rows that one trait can use: labelled blocks, ready for estimation."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, TooLargeError, listing, suggestion
from diallel._estimation.problem import Problem, RandomTerm
from diallel._formula.evaluation import Reader, is_missing
from diallel._formula.fixed import FixedDesign
from diallel._formula.specification import Specification
from diallel._formula.text import Term, compact
from diallel._solver.ordering import CORE_LIMIT
from diallel._terms.blocks import Block
from diallel._terms.crosses import Crosses
from diallel._terms.factors import Categorical, Factor, Slots
from diallel._terms.genetic import Genetic
from diallel._terms.labels import Labels
from diallel._terms.relationship import relate
from diallel._typing import Array, Sparse


@dataclass(frozen=True)
class NewRows:
    """New data as each term's incidence, with the squared weight on effects that the term lacks."""

    incidence: Mapping[Block, tuple[Sparse, Array]]
    missing: Array
    unknown: Mapping[Block, list[tuple[str, list[Any]]]]


def _spellings(block: Block) -> tuple[str, frozenset[str], frozenset[str]]:
    """The term as written; its factors as written; and its factors' bare names."""
    bare = (
        factor.kind if isinstance(factor, Genetic) else factor.key.removeprefix("numeric ") for factor in block.factors
    )
    return (
        compact(block.name),
        frozenset(compact(factor.name) for factor in block.factors),
        frozenset(map(compact, bare)),
    )


def find_block(blocks: Sequence[Block], term: str) -> Block:
    """The block that a user means by a term as written or by its bare name."""
    wanted = compact(str(term))
    parts = wanted.split(":")
    found = [block for block in blocks if _spellings(block)[0] == wanted]
    for block in [] if found else blocks:
        _, written, bare = _spellings(block)
        if len(set(parts)) == len(block.factors) and all(
            part in written | bare or part[2:-1] in bare for part in parts
        ):
            found.append(block)
    if len(found) > 1 and len({block.name for block in found}) > 1:
        raise DiallelError(f"{term!r} could be {listing(block.name for block in found)}. Give the term as written.")
    if not found:
        names = [block.name for block in blocks] + [f.kind for block in blocks for f in block.genetic]
        raise DiallelError(f"The model has no term {term!r}. {suggestion(term, names)}")
    return found[0]


class Design:
    """`fixed` and `random` terms on `rows` (positions in the data)."""

    def __init__(
        self, spec: Specification, rows: Array, relationship: Mapping[str, pd.DataFrame] | None = None
    ) -> None:
        self.spec, self.rows, self.weights = spec, rows, spec.weights[rows]
        self._keys: dict[Factor, tuple[str, bool]] = {}
        self._learned: dict[tuple[str, bool], tuple[Factor, Slots]] = {}
        fixed = [self._block(term, False) for term in spec.fixed_terms]
        self.random = [self._block(term, True) for term in spec.random_terms]
        del self._learned
        self.fixed = FixedDesign(fixed, self.weights)
        for block in self.random:
            _require_effects(block)
        self.loadings: dict[Block, Array] = {}
        for term, matrix in (relationship or {}).items():
            self._relate(term, matrix)
        self.groups, self.residual_names = np.zeros(len(rows), dtype=np.intp), ["Residual"]
        if spec.residual_groups:
            column = spec.residual_groups[rows]
            levels = Categorical(column.name, column.name, column, None).levels
            self.groups, self.residual_names = levels.encode(column), [f"Residual[{level}]" for level in levels.values]

    def _learn(self, key: tuple[str, bool], extra_parents: Sequence[Any] = ()) -> tuple[Factor, Slots]:
        values = [part[self.rows] for part in self.spec.values[key]]
        factor = self.spec.sources[key].learn(values, extra_parents)
        self._keys[factor] = key
        return factor, factor.slots(values)

    def _block(self, term: Term, random: bool) -> Block:
        for code in term.factors:
            if (code, random) not in self._learned:
                self._learned[code, random] = self._learn((code, random))
        learned = [self._learned[code, random] for code in term.factors]
        return Block.build(term.name, [each[0] for each in learned], [each[1] for each in learned], len(self.rows))

    def _relate(self, term: str, matrix: pd.DataFrame) -> None:
        old = find_block(self.random, term)
        if not old.is_parental:
            raise DiallelError(f"A relationship matrix needs a random term with one effect a parent, not {old.name}.")
        size = len(matrix) * (old.settings.max() + 1)
        if size > CORE_LIMIT:
            raise TooLargeError(
                f"With its relationship matrix the term {old.name} has {size:,} dense equations, and the limit is "
                f"{CORE_LIMIT:,}. Cut the matrix down to the parents of interest."
            )
        factors, slots = zip(
            *(self._learn(self._keys[factor], list(matrix.index)) for factor in old.factors), strict=True
        )
        block, loading = relate(Block.build(old.name, factors, slots, len(self.rows)), matrix)
        self.random[self.random.index(old)], self.loadings[block] = block, loading

    @property
    def blocks(self) -> list[Block]:
        return [*self.fixed.blocks, *self.random]

    @cached_property
    def index(self) -> pd.Index:
        return self.spec.data.index[self.rows]

    @cached_property
    def problem(self) -> Problem:
        terms = [RandomTerm(block.name, block.matrix, self.loadings.get(block)) for block in self.random]
        return Problem(self.fixed.matrix, terms, self.weights, self.groups)

    @cached_property
    def parent_columns(self) -> tuple[str, ...]:
        """The female's and male's columns, as the genetic terms name them; fewer if they do not."""
        factors = [factor for block in self.blocks for factor in block.genetic]
        single = {factor.kind: factor.columns[0] for factor in factors if len(factor.columns) == 1}
        if len(single) == 2:
            return single["maternal"], single["paternal"]
        pairs = [factor.columns[:2] for factor in factors if len(factor.columns) > 1]
        directed = [factor.columns[:2] for factor in factors if factor.definition.directed and len(factor.columns) > 1]
        chosen = next((pair for pair in directed if set(pair) == set(pairs[0])), pairs[0]) if pairs else ()
        flipped = chosen and (single.get("maternal") == chosen[1] or single.get("paternal") == chosen[0])
        return chosen[::-1] if flipped else chosen

    @cached_property
    def crosses(self) -> Crosses | None:
        columns = {part.name: part for values in self.spec.values.values() for part in values if hasattr(part, "codes")}
        return Crosses.of(*(columns[name][self.rows] for name in self.parent_columns)) if self.parent_columns else None

    @cached_property
    def parents(self) -> Labels:
        """Every parent with an effect, those known only from a relationship matrix included."""
        return Labels.of_parents([], [p for block in self.blocks for f in block.genetic for p in f.parents.values])

    @property
    def fixed_columns(self) -> list[Hashable]:
        """The columns of the data that the fixed terms read."""
        codes = dict.fromkeys(code for term in self.spec.fixed_terms for code in term.factors)
        return list(dict.fromkeys(column for code in codes for column in self.spec.evaluator.parser.columns_in(code)))

    def new_rows(self, data: pd.DataFrame, blocks: Sequence[Block]) -> NewRows:
        reader = Reader(self.spec.evaluator, data)
        factors = {factor for block in blocks for factor in block.factors}
        values = {factor: self.spec.sources[self._keys[factor]].read(reader) for factor in factors}
        missing = np.zeros(len(data), dtype=bool)
        for each in values.values():
            missing |= is_missing(each)
        slots = {factor: factor.slots(each) for factor, each in values.items()}
        incidence = {block: block.encode([slots[factor] for factor in block.factors], len(data)) for block in blocks}
        unknown = {b: [u for factor in b.factors for u in factor.unknown(values[factor]) if u[1]] for b in blocks}
        return NewRows(incidence, missing, unknown)


def _require_effects(block: Block) -> None:
    for factor in block.genetic:
        if not len(block) or len(factor.parents) < 2:
            raise DiallelError(
                f"Too few parents or crosses for {block.name}: it needs {factor.definition.needs}. Leave the term out."
            )
