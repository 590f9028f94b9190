"""The analysis that suits a trial."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from diallel._errors import DiallelError, listing
from diallel._formula.text import quote
from diallel._io.recognition import Recognition, nested_side
from diallel._terms.crosses import Crosses

_QUICK_EFFECTS = 3_000
_QUICK_ENTRIES = 50_000_000
"""The effects, and the rows × effects, up to which a fixed model takes seconds. Both are well within the limits."""
_FEW_BLOCKS = 30


@dataclass(frozen=True)
class Proposal:
    """A call of the function named `entry`, and why. `arguments` and `options` leave out the data."""

    entry: str
    arguments: tuple[Any, ...]
    options: dict[str, Any]
    reason: str

    def positional(self, data: object) -> list[Any]:
        """The arguments with the data in its place: after a formula, and otherwise first."""
        return [*self.arguments, data] if self.entry in ("mixed", "ols") else [data, *self.arguments]

    @property
    def call(self) -> str:
        """As Python that uses the names dl and data."""
        parts = ["data" if value is ... else repr(value) for value in self.positional(...)]
        parts += [f"{name}={value!r}" for name, value in self.options.items()]
        return f"dl.{self.entry}({', '.join(parts)})"


def _one_or_list(names: list[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else names


def _given(**options: object) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value not in (None, False, [], "drop")}


def _layout(found: Recognition) -> list[str]:
    """The environments' term, or "" if there are none; then each kind of block within the last."""
    names = [f"C({quote(name)})" for name in (*found.env, *found.block)]
    return [":".join(names[:depth]) for depth in range(len(found.env), len(names) + 1)]


def _formula(found: Recognition, terms: list[str]) -> str:
    return f"{' + '.join(map(quote, found.traits))} ~ {' + '.join(filter(None, terms)) or 1}"


def _term(found: Recognition, name: str) -> str:
    return f"{name}({quote(found.female)}, {quote(found.male)})"


def _by_sex(found: Recognition) -> list[str]:
    return [f"maternal({quote(found.female)})", f"paternal({quote(found.male)})"]


def _genetic(found: Recognition, crosses: Crosses) -> tuple[list[str], list[str]]:
    """The terms of parents, and those of crosses, that the design can estimate."""
    if found.numbered_apart:
        sides = zip(_by_sex(found), crosses.cells[:2], strict=True)
        return [term for term, side in sides if np.ptp(side)], [":".join(_by_sex(found))] * (crosses.sca_df > 0)
    pairs = [_term(found, "sca")] * (crosses.sca_df > 0) + [_term(found, "recip")] * bool(crosses.pairs[2].any())
    return [_term(found, "gca")] * (crosses.gca_df > 0), pairs


def fixed_formula(found: Recognition, crosses: Crosses) -> str:
    """The layout, and the genetic terms that these crosses can estimate."""
    parents, pairs = _genetic(found, crosses)
    return _formula(found, [*_layout(found), *parents, *pairs])


def _mixed(found: Recognition, reason: str, nested: int | None = None) -> Proposal:
    """Random parents. A term with one row for each effect would be the residual, and is left out."""
    crosses = found.crosses
    (site, *blocks) = _layout(found)
    rows = len(crosses.female)
    cells = len(crosses.cells[0])
    parents, pairs = _genetic(found, crosses)
    family = ":".join(_by_sex(found)) if found.numbered_apart else _term(found, "sca")
    if nested is not None:
        family = _by_sex(found)[nested]
        parents = [_by_sex(found)[1 - nested]] * bool(np.ptp(crosses.cells[1 - nested]))
        pairs = [family]
    random = parents + pairs * (rows > cells)
    if site and found.entries > cells and len(crosses.parents) * (found.blocks[0] + 1) <= _QUICK_EFFECTS:
        random += [f"{site}:{term}" for term in parents + pairs[:1] * (rows > found.entries)]
    if found.subsamples and found.plots > found.entries:
        both_ways = nested is None and crosses.pairs[2].any()  # each way round has its own plot
        random.append(f"{blocks[-1]}:{':'.join(_by_sex(found)) if both_ways else family}")
    few = 1 if blocks and found.blocks[1] <= _FEW_BLOCKS else 0
    fixed = [site, *blocks[:few]]
    random = blocks[few:] + random
    if len(crosses.pairs[0]) and (len(crosses.selfed) or found.one_parent == "self") and not found.numbered_apart:
        fixed.append(_term(found, "heterosis"))
    options = _given(random=" + ".join(random) or None, checks=found.checks, one_parent=found.one_parent)
    if not random:
        return Proposal("ols", (_formula(found, fixed),), options, "The rows are too few to tell parents from error.")
    return Proposal("mixed", (_formula(found, fixed),), options, reason)


def _design(found: Recognition) -> str:
    crosses = found.crosses
    if crosses.has_two_groups:
        text = "a factorial"
    elif crosses.pairs[2].any() and crosses.without_selfs().is_factorial:
        text = "a factorial with reciprocals"
    else:
        text = "a diallel"
    if len(crosses.only_selfed) < len(crosses.selfed) or found.one_parent == "self":
        text += " with its parents"
    if (sets := len(np.unique(crosses.sets[crosses.pairs[0]]))) > 1:
        text += f", in {sets} sets that no cross joins"
    if found.env:
        text += f", in {found.blocks[0]} environments"
    if len(found.block) > 1:
        text += ", in replicates that are divided into blocks"
    return text


def propose(found: Recognition) -> Proposal:
    """A named analysis where one fits, and otherwise a mixed model."""
    crosses = found.crosses
    if found.one_parent == "open":
        return _mixed(found, "Open-pollinated families join the crosses through gca, so dl.mixed is proposed.")
    nested = nested_side(crosses) if crosses.has_two_groups else None
    if nested is not None:
        inner = (found.female, found.male)[nested]
        outer = (found.male, found.female)[nested]
        reason = f"Each {inner!r} has one {outer!r}, as with dams within sires, so dl.mixed is proposed."
        return _mixed(found, reason, nested)
    effects = len(crosses.parents) + len(crosses.cells[0])
    effects = effects * (found.blocks[0] + 1 if found.env else 1) + sum(found.blocks)
    if effects > _QUICK_EFFECTS or effects * len(crosses.female) > _QUICK_ENTRIES:
        reason = f"This is {_design(found)}. With about {effects:,} effects a fixed model is slow or too large, so "
        return _mixed(found, reason + "dl.mixed is proposed.")
    if not len(crosses.pairs[0]):
        return Proposal("ols", (fixed_formula(found, crosses),), _given(checks=found.checks), "There are only selfs.")
    entry = "line_tester" if crosses.has_two_groups else "griffing"
    return _named(found, entry, f"This is {_design(found)}, so dl.{entry} is proposed.")


def _named(found: Recognition, entry: str, reason: str) -> Proposal:
    grown = len(found.crosses.only_selfed) < len(found.crosses.selfed)
    options = _given(block=_one_or_list(found.block), env=_one_or_list(found.env), checks=found.checks)
    if entry in ("griffing", "line_tester") and found.one_parent != "open":
        options |= _given(parents=found.one_parent == "self" or (grown and entry == "line_tester"))
    else:
        options |= _given(one_parent=found.one_parent)
    options |= _given(subsamples=found.subsamples)
    return Proposal(entry, (_one_or_list(found.traits), found.female, found.male), options, reason)


def as_asked(found: Recognition, entry: str) -> Proposal:
    """The call of an analysis that the user chose: "mixed", or a named one that takes traits and parents."""
    reason = f"This is {_design(found)}, and dl.{entry} was asked for."
    if entry == "mixed":
        return _mixed(found, reason, nested_side(found.crosses) if found.crosses.has_two_groups else None)
    if found.env and entry not in ("griffing", "line_tester"):
        raise DiallelError(
            f"dl.{entry} analyses one environment, and {listing(found.env)} makes {found.blocks[0]}. Analyse each "
            "apart, or give that column as the first of the blocks."
        )
    return _named(found, entry, reason)
