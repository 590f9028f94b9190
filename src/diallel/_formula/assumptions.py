"""Which assumed roles a table depends on: those for which another role would change what it reads of the terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import get_args

from diallel._formula.design import Design
from diallel._formula.meaning import Meaning
from diallel._formula.roles import PARENTS, Role
from diallel._terms.blocks import Block

_ORDINARY = [role for role in get_args(Role) if role not in PARENTS]


def rely_on_meanings(design: Design, blocks: Sequence[Block], reading: Callable[[Meaning], object]) -> None:
    """For a table that uses the `reading` of each of these terms."""
    columns = design.spec.parent_columns.guessed if design.spec.parent_columns else []
    for column, roles in design.roles.alternatives(*_ORDINARY):
        own = [block for block in blocks if column in design.columns_in(block)]
        changed = design.meanings_under(roles, own)
        if any(reading(changed[block]) != reading(design.meanings[block]) for block in own):
            columns.append(column)
    design.roles.rely_on(columns)


def rely_on_parents_found(design: Design, blocks: Sequence[Block]) -> None:
    """For a table that would differ if one of these terms' columns held parents that the model has not recognised."""
    read = {column for block in blocks for column in design.columns_in(block)}
    assumed = design.roles.assumed.items()
    possible = [name for name, each in assumed if each.role not in PARENTS and set(each.alternatives) & set(PARENTS)]
    design.roles.rely_on(name for name in possible if name in read)


def rely_on_dams(design: Design) -> None:
    """For a table that tells the dams from the sires."""
    design.roles.rely_on(design.spec.parent_columns.names if design.spec.parent_columns else [])
