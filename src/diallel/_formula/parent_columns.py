"""Which columns of a model hold the parents, and which of those holds the dams."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from diallel._errors import DiallelError, listing
from diallel._formula.evaluation import Source
from diallel._formula.roles import PARENTS, ColumnRole, Role, RoleSource
from diallel._terms import words

_OF_TERMS: dict[str, Role] = {"maternal": "dam", "paternal": "sire", "sexlinked": "dam"}
"""The role that a term gives to its first column."""


@dataclass(frozen=True)
class ParentColumns:
    """The columns in the order that tables list them, and their roles. A model of half-sib families has only one."""

    female: str | None
    male: str | None
    roles: Mapping[str, ColumnRole]

    @property
    def names(self) -> list[str]:
        return [name for name in (self.female, self.male) if name is not None]

    @property
    def guessed(self) -> list[str]:
        """Those that may not hold parents at all."""
        return [name for name, each in self.roles.items() if not set(each.alternatives) <= set(PARENTS)]


def _other(role: Role) -> Role:
    return "sire" if role == "dam" else "dam"


def _first_role(first: Role | None, second: Role | None) -> Role | None:
    """The first column's role, from what is known of each; None if that is nothing, or is at odds."""
    if first == second:
        return None
    return first or (_other(second) if second else None)


def _both(first: str, second: str, role: Role, source: RoleSource, reason: str = "") -> dict[str, ColumnRole]:
    """The first column has this role, and the second has the other."""
    pairs = ((first, role), (second, _other(role)))
    return {name: ColumnRole(own, source, (_other(own),) if source == "assumed" else (), reason) for name, own in pairs}


def dam_and_sire(
    first: str, second: str, stated: Mapping[str, ColumnRole], of_terms: Mapping[str, Role], is_ordered: bool = False
) -> dict[str, ColumnRole]:
    """Which of two columns is which: as stated, or as a term or their names say; or else the first holds the dams.

    A formula `is_ordered` if it has a term such as gca(female, male), whose first argument is the dam.
    """
    given = [stated[name].role if name in stated else None for name in (first, second)]
    if given[0] is not None and given[0] == given[1]:
        raise DiallelError(f"roles= gives both {first!r} and {second!r} the role {given[0]!r}. Correct one.")
    role = _first_role(*given)
    if role:
        return _both(first, second, role, stated[first if first in stated else second].source)
    evidence: list[tuple[RoleSource, Role | None]] = [
        ("formula", _first_role(of_terms.get(first), of_terms.get(second))),
        ("name", _first_role(words.parent_role(first), words.parent_role(second))),
        ("formula", "dam" if is_ordered else None),
    ]
    for source, role in evidence:
        if role:
            return _both(first, second, role, source)
    initials = words.parent_initial(first), words.parent_initial(second)
    if initials == PARENTS:
        return _both(first, second, "dam", "name")
    # M and F may be male and female, or mother and father.
    return _both(first, second, "sire" if initials == PARENTS[::-1] else "dam", "assumed")


def _plain_parents(known: Sequence[str], plain: Sequence[str], stated: Mapping[str, ColumnRole]) -> list[str]:
    """Ordinary factors that complete the parents, because they are stated or named to be."""
    found = list(known)
    candidates = [name for name in plain if name in stated and stated[name].role in PARENTS]
    named = [name for name in plain if name not in stated and _named_parent(name)]
    candidates += sorted(named, key=lambda name: not _has_mate(name, [*known, *candidates, *named]))
    for name in candidates:
        is_repeat = name not in stated and _named_parent(name) in map(_named_parent, found)
        if name not in found and len(found) < 2 and not is_repeat:
            found.append(name)
    is_enough = bool(known) or len(found) == 2 or any(name in stated for name in found)
    return found if is_enough else []


def _has_mate(name: str, others: Sequence[str]) -> bool:
    return any(words.are_mates(name, other) and _named_parent(name) != _named_parent(other) for other in others)


def _named_parent(name: str) -> Role | None:
    return words.parent_role(name) or words.parent_initial(name)


def _guessed_parents(known: Sequence[str], free: Sequence[str], random: Sequence[frozenset[str]]) -> list[str]:
    """Beside one column of parents, a column of families; or with none, the a and b of a random a + b + a:b."""
    if known:
        return [name for name in free if words.is_family(name)][:1]
    free = [name for name in free if words.role_named(name) is None and frozenset([name]) in random]
    for term in random:
        pair = [name for name in free if name in term]
        if len(pair) == len(term) == 2:
            return pair
    return []


def _check_stated(names: Sequence[str], plain: Sequence[str], stated: Mapping[str, ColumnRole]) -> None:
    for name, each in stated.items():
        if name in names and each.role not in PARENTS:
            raise DiallelError(
                f"A genetic term reads {name!r} as parents, so its role cannot be {each.role!r}. Say 'dam' or 'sire'."
            )
        if name in plain and name not in names and each.role in PARENTS:
            raise DiallelError(
                f"The parents are in {listing(names)}, so {name!r} cannot have the role {each.role!r}. If it "
                "describes a parent, say 'genetic'."
            )


def find_parent_columns(
    genetic: Sequence[Source], plain: Sequence[str], random: Sequence[frozenset[str]], stated: Mapping[str, ColumnRole]
) -> ParentColumns | None:
    """From the `genetic` factors, the names of the `plain` ones, and those names in each `random` term."""
    of_terms = {source.columns[0]: _OF_TERMS[source.kind] for source in genetic if source.kind in _OF_TERMS}
    pairs = [source for source in genetic if len(source.columns) == 2]
    pairs = [source for source in pairs if set(source.columns) == set(pairs[0].columns)]
    directed = [source for source in pairs if source.definition and source.definition.directed]
    written = (directed + pairs)[0].columns if pairs else [source.columns[0] for source in genetic]
    names = _plain_parents(list(dict.fromkeys(written))[:2], plain, stated)
    free = [name for name in plain if name not in stated and name not in names]
    guessed = _guessed_parents(names, free, random) if len(names) < 2 else []
    names += guessed
    if len(names) == 2 and all(map(words.parent_role, names)) and not words.are_mates(*names):
        by_name = [name for name in names if name not in written and name not in stated]
        guessed += [name for name in by_name if len(by_name) == 1 or words.are_mates(name, "line")]
    _check_stated(names, plain, stated)
    if not names:
        return None
    if len(names) == 1:
        return _one_column(names[0], stated, of_terms)
    first, second = names
    roles = dam_and_sire(first, second, stated, of_terms, any(source.kind != "sca" for source in pairs))
    for name in guessed:
        roles[name] = ColumnRole(roles[name].role, "assumed", ("block",), "no genetic term names it")
    placed = _first_role(of_terms.get(first), of_terms.get(second)) or ("dam" if pairs else roles[first].role)
    return ParentColumns(first, second, roles) if placed == "dam" else ParentColumns(second, first, roles)


def _one_column(name: str, stated: Mapping[str, ColumnRole], of_terms: Mapping[str, Role]) -> ParentColumns:
    named = _named_parent(name)
    if name in stated:
        role = stated[name]
    elif name in of_terms:
        role = ColumnRole(of_terms[name], "formula")
    else:
        role = ColumnRole(named, "name") if named else ColumnRole("dam", "assumed", ("sire",))
    return ParentColumns(name, None, {name: role}) if role.role == "dam" else ParentColumns(None, name, {name: role})
