"""Covariance structures as written in ``random=``, and the cells of the blocks that they join."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from diallel._errors import DiallelError
from diallel._estimation.shapes import Kind
from diallel._formula.text import Parser, Term
from diallel._terms.blocks import Block
from diallel._terms.factors import Categorical, Numeric
from diallel._typing import Array


class Written(NamedTuple):
    """us(env) and its like: the kind, the code inside, and the number of factors of "fa"."""

    kind: Kind
    inner: str
    factors: int = 0


class Linked(NamedTuple):
    """Terms whose effects of one parent, cross or level are correlated, by their places among the random terms."""

    name: str
    kind: Kind
    places: Sequence[int]


_STRUCTURE = re.compile(r"(us|diag|fa)\((.*)\)", re.DOTALL)


def is_spelled_as_structure(code: str) -> bool:
    return bool(_STRUCTURE.fullmatch(code.strip()))


def written_structure(code: str, parser: Parser) -> Written | None:
    match = _STRUCTURE.fullmatch(code.strip())
    if not match:
        return None
    kind = cast(Kind, match[1])
    inner = match[2]
    if kind != "fa":
        return Written(kind, inner)
    call = ast.parse(code.strip(), mode="eval").body
    given = [*call.args, *(each.value for each in call.keywords)] if isinstance(call, ast.Call) else []
    count = getattr(given[1], "value", None) if len(given) == 2 else None
    if not isinstance(count, int) or count < 1:
        raise DiallelError(f"{parser.display(code)} needs a column and a number of factors, as in fa(env, 1).")
    return Written(kind, ast.unparse(given[0]), count)


def expand_links(
    terms: Sequence[Term], parser: Parser, structure_in: Callable[[str], Written | None]
) -> tuple[list[Term], list[Linked]]:
    """With the terms inside us(a + b) written out."""
    expanded: list[Term] = []
    links = []
    for term in terms:
        found = [(code, structure_in(code)) for code in term.factors]
        sums = [(code, each) for code, each in found if each and "+" in each.inner]
        if not sums:
            expanded.append(term)
            continue
        code, written = sums[0]
        if written.kind == "fa" or sum(each is not None for _, each in found) > 1:
            raise DiallelError(f"{term.name} is not offered. Between terms, write us(a + b) with no other structure.")
        others = tuple(each for each in term.factors if each != code)
        has_intercept = bool(others and re.match(r"\s*1\s*\+", written.inner))
        parts = parser.terms(written.inner, rewritten=True)
        inner = [(*others, *each.factors) for each in parts if each.factors or has_intercept]
        links.append(Linked(term.name, written.kind, range(len(expanded), len(expanded) + len(inner))))
        expanded += [Term(":".join(map(parser.display, codes)), codes) for codes in inner]
    return expanded, links


@dataclass(frozen=True, eq=False)
class Structure:
    """A covariance between `levels`, each a block and some of its cells, which correspond in order.

    They are the levels of a factor that it runs `across`, or whole terms. A plain term has one level, with no label.
    """

    name: str
    kind: Kind
    members: Sequence[tuple[Block, Array]]
    labels: Sequence[Hashable] = ()
    factors: int = 0
    across: Categorical | None = None

    @classmethod
    def plain(cls, block: Block) -> Structure:
        return cls(block.name, "diag", [(block, np.arange(len(block)))])

    @classmethod
    def between_levels(cls, block: Block, across: Categorical, written: Written) -> Structure:
        size = across.space
        levels = block.levels[block.factors.index(across)]
        if len(block.factors) < 2 or size < 2:
            raise DiallelError(
                f"{block.name} needs a term after a colon, and two or more levels of {across.key!r}, as in "
                "us(env):gca(female, male)."
            )
        most = int((2 * size + 1 - np.sqrt(8 * size + 1)) / 2)
        if written.factors > most:
            raise DiallelError(
                f"{block.name} has more parameters than its {size} levels have variances and covariances. "
                + (f"Use at most {most} factors, or us()." if most else "Use us().")
            )
        members = [(block, np.flatnonzero(levels == level)) for level in range(size)]
        return cls(block.name, written.kind, members, list(across.levels.values), written.factors, across)

    @classmethod
    def between_terms(cls, link: Linked, blocks: Sequence[Block]) -> Structure:
        members = [(block, np.arange(len(block))) for block in blocks]
        return cls(link.name, link.kind, members, [block.name for block in blocks])

    @property
    def is_plain(self) -> bool:
        return not self.labels

    @property
    def blocks(self) -> list[Block]:
        return list(dict.fromkeys(block for block, _ in self.members))


def in_every_level(block: Block, across: Categorical) -> Block:
    """The term with each of its effects in every level of a factor, whether or not it has rows there."""
    stride = int(np.prod([factor.space for factor in block.factors[block.factors.index(across) + 1 :]]))
    first = np.unique(block.cells - stride * block.levels[block.factors.index(across)])
    return block.with_cells(np.sort((first[:, None] + stride * np.arange(across.space)).ravel()))


def with_common_cells(name: str, blocks: Sequence[Block]) -> list[Block]:
    """Terms of the same parents, crosses or levels, each with an effect wherever any of them has one."""

    def units(block: Block) -> tuple[object, ...]:
        own = [factor for factor in block.factors if not isinstance(factor, Numeric) or factor.space > 1]
        return tuple(
            (each.space, "parent" if block.is_parental and each in block.genetic else each.key) for each in own
        )

    if len(blocks) < 2 or len(set(map(units, blocks))) > 1:
        raise DiallelError(
            f"{name} needs two or more terms with the same effects. They can each have one effect a parent, as in "
            "us(gca(f, m) + maternal(f)); or be a term and its slope, as in us(tree + tree:I(age)). Without I(), a "
            "column is a factor here. Write each term's factors in the same order."
        )
    cells = np.unique(np.concatenate([block.cells for block in blocks]))
    return [block if len(block) == len(cells) else block.with_cells(cells) for block in blocks]
