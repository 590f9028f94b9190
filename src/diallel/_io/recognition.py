"""What kind of trial a table holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from diallel._analyses.trial import Columns, as_list
from diallel._errors import DiallelError, listing
from diallel._formula import suspects
from diallel._formula.specification import require_columns
from diallel._io import guessing
from diallel._io.guessing import count_groups, groups_of
from diallel._terms import words
from diallel._terms.crosses import Crosses
from diallel._terms.labels import Column, Labels, label_key

OneParent = Literal["drop", "self", "open"]


@dataclass(frozen=True)
class Recognition:
    """A trial's columns and design. `crosses` are those of the rows with both parents and a trait.

    `numbered_apart` says that female 1 is not male 1. `blocks` counts the groups of rows made by the environments,
    and then by each column of `block` in turn. `entries` counts the crosses of every environment, and `plots`
    those of every block. `notes` say what was found, and what is in doubt.
    """

    female: str
    male: str
    traits: list[str]
    env: list[str]
    block: list[str]
    checks: str | None
    one_parent: OneParent
    numbered_apart: bool
    subsamples: bool
    crosses: Crosses
    blocks: list[int]
    entries: int
    plots: int
    notes: list[str]


def nested_side(crosses: Crosses) -> int | None:
    """0 if each female has one mate and males have several, as with dams within sires; 1 for the reverse."""
    counts = [len(np.unique(side)) for side in crosses.cells[:2]]
    side = int(np.argmax(counts))
    return side if counts[side] == len(crosses.cells[0]) >= 1.5 * counts[1 - side] else None


def _numbered_apart(crosses: Crosses, female: str, male: str, notes: list[str]) -> bool:
    """Whether both columns count from 1, in a pattern that a diallel is unlikely to have."""
    keys = [label_key(label) for label in crosses.parents.values]
    first, second, _ = crosses.cells
    females = np.unique(first)
    males = np.unique(second)
    if not all(key.isdecimal() for key in keys) or females[0] != males[0] or int(keys[females[0]]) > 1:
        return False
    sizes = [np.bincount(crosses.sets[side], minlength=crosses.sets.max() + 1) for side in (females, males)]
    filled = len(first) / (sizes[0] @ sizes[1])
    is_grid = filled >= 0.75 and len(crosses.selfed) >= 0.75 * min(len(females), len(males))
    is_square = np.array_equal(females, males)
    if is_square:
        named = "tester" in " ".join(words.words_of(female) + words.words_of(male))
        apart = is_grid and len(crosses.pairs[0]) < len(first) - len(crosses.selfed) and (named or len(sizes[0]) > 1)
    else:
        apart = (is_grid and len(keys) == max(len(females), len(males))) or nested_side(crosses) is not None
    if apart:
        notes.append(
            f"{female!r} and {male!r} seem each to be numbered from 1, so {female} 1 and {male} 1 count as different "
            "parents. If they are the same, use dl.griffing. If the numbers start again for each mate or set, give "
            "each parent a label of its own."
        )
    elif is_square and filled >= 0.9:
        notes.append(f"{female} 1 and {male} 1 count as one parent. If each is numbered from 1, use dl.line_tester.")
    return bool(apart)


def _one_parent(female: Column, male: Column, crosses: Crosses, notes: list[str]) -> OneParent:
    """What the rows with one parent are."""
    mothers = female[male.codes < 0]
    fathers = male[female.codes < 0]
    count = (mothers.codes >= 0).sum() + (fathers.codes >= 0).sum()
    if not count:
        return "drop"
    lone = Labels.of_parents([mothers, fathers])
    crossed = sum(crosses.parents.find(label) >= 0 for label in lone.values)
    is_dam = bool({"dam", "mother", "mum", "mom"} & set(words.words_of(female.name)))
    # The parents themselves are nearly all among those crossed. Open-pollinated mothers need not be.
    if not fathers.present and (is_dam or len(lone) - crossed > max(3, crossed / 4)):
        notes.append(
            f"{count} rows have no {male.name!r}, and are taken as open-pollinated families. If they are the parents "
            "themselves, give one_parent='self'."
        )
        return "open"
    # A stray blank is not a parent grown: those come for a whole group, and not beside selfs.
    group = min(len(np.unique(side)) for side in crosses.cells[:2])
    if crossed > max(len(lone), group) / 2 and len(crosses.selfed) < crossed:
        notes.append(
            f"{count} rows have one parent, and are taken as that parent itself. If they are open-pollinated "
            "families, use dl.mixed with one_parent='open'."
        )
        return "self"
    notes.append(
        f"{count} rows have one parent ({listing(lone.values, 3)}), and models leave them out. If they are checks, "
        "blank that parent, and give the column that names them as checks=. Otherwise see one_parent=."
    )
    return "drop"


def _note_checks(rows: pd.DataFrame, checks: str | None, crosses: Crosses) -> str:
    if checks is None or checks == "":
        return (
            f"{len(rows)} rows have no parents (checks?), and models leave them out: row {listing(rows.index, 3)}. "
            "To keep them, give a column that names them as checks=."
        )
    names = Labels.of_parents([Column.of(checks, rows[checks])]).values
    parents = [name for name in names if isinstance(name, str) and crosses.parents.find(name) >= 0]
    others = [name for name in names if name not in parents]
    note = f"{len(rows)} rows have no parents, and are taken as checks, named in {checks!r}: "
    note += f"{listing(others + parents)}."
    if parents:
        note += f" {len(parents)} have a parent's name; for heterosis, write it in both parents' columns."
    return note


def _layout(data: pd.DataFrame, kinds: Sequence[str], taken: Sequence[object], notes: list[str]) -> list[str]:
    """The columns of these kinds, but for any so empty that a model would lose most rows."""
    usable = []
    for name in dict.fromkeys(name for kind in kinds for name in guessing.layout_columns(data, kind, taken)):
        column = Column.of(name, data[name])
        notes += suspects.unfilled(column)
        if (column.codes >= 0).mean() > 0.5:
            usable.append(name)
    return usable


def plausible_traits(data: pd.DataFrame, found: Recognition) -> list[str]:
    """Every column that looks like a measurement: the yields, and then the rest in the table's order."""
    pair = [found.female, found.male]
    taken = [*pair, found.checks, *found.env, *found.block]
    traits = []
    for name in data:
        if name in taken or guessing.trait_column(data[[*pair, name]], pair, pair) is None:
            continue
        rows = data[[*pair, name]].dropna()
        # What is the same in all the plots of each cross, such as its set, was not measured on them.
        if not count_groups(rows, [*pair, name]) == count_groups(rows, pair) <= len(rows) / 2:
            traits.append(name)
    return sorted(traits, key=lambda name: "yield" not in words.words_of(name))


def recognise(
    data: pd.DataFrame,
    female: str | None = None,
    male: str | None = None,
    trait: Columns = None,
    *,
    block: Columns = None,
    env: Columns = None,
    checks: str | None = None,
    one_parent: OneParent | None = None,
) -> Recognition:
    """Whatever is None is guessed. An empty list says that there are no blocks, or no environments, and
    ``checks=""`` that there are no checks.
    """
    given = [female, male, None if checks == "" else checks, *as_list(trait), *as_list(block), *as_list(env)]
    require_columns(data, *given)
    female = guessing.parent_column(data, 0, given) if female is None else female
    male = guessing.parent_column(data, 1, given) if male is None else male
    if female == male:
        raise DiallelError(f"Column {female!r} is given twice. For one column of crosses, use dl.split_crosses first.")
    pair = [female, male]
    columns = [Column.of(name, data[name]) for name in pair]
    suspects.refuse_plot_numbers(columns)
    notes = [note for column in columns for note in suspects.unfilled(column)]
    if notes and one_parent is None:
        one_parent = "drop"

    taken = [*given, *pair]
    sites = _layout(data, ["environment"], taken, notes) if env is None else []
    reps = _layout(data, ["replicate", "block"], taken + sites, notes) if block is None else []
    taken += sites + reps
    traits = as_list(trait) or as_list(guessing.trait_column(data, pair, taken))
    measured = data[traits].notna().any(axis=1).to_numpy() if traits else np.ones(len(data), dtype=bool)
    if not traits:
        notes.append("No column looks like a trait, so 'trait' stands for it.")
    data = data[measured]
    (first, second) = (column[measured] for column in columns)
    crossed = np.minimum(first.codes, second.codes) >= 0
    orphans = np.maximum(first.codes, second.codes) < 0
    if not crossed.any():
        raise DiallelError(f"No row has a value and a parent in both {female!r} and {male!r}.")

    crosses = Crosses.of(first, second)
    apart = _numbered_apart(crosses, female, male, notes)
    one_parent = one_parent or _one_parent(first, second, crosses, notes)
    if orphans.any():
        checks = guessing.checks_column(data, pair, orphans, taken + traits) if checks is None else checks
        notes.append(_note_checks(data[orphans], checks, crosses))

    rows = data[crossed]
    env = as_list(env) or guessing.dividing(rows, sites)
    block = as_list(block) or guessing.dividing(rows, reps, env)
    sizes = np.bincount(groups_of(rows, [*env, *block, *pair]))
    # Rows that were pasted twice repeat their values too.
    subsamples = bool(
        block and np.median(sizes) > 1 and count_groups(rows, [*env, *block, *pair, *traits]) > len(sizes)
    )
    if subsamples:
        notes.append(
            f"A cross has about {np.median(sizes):g} rows in a block. They are taken as plants of one plot; if they "
            "are separate plots, or different treatments, say so in the model."
        )
    return Recognition(
        female=female,
        male=male,
        traits=traits or ["trait"],
        env=env,
        block=block,
        checks=None if checks == "" else checks,
        one_parent=one_parent,
        numbered_apart=apart,
        subsamples=subsamples,
        crosses=crosses.apart(female, male)[0] if apart else crosses,
        blocks=[count_groups(rows, [*env, *block[:depth]]) for depth in range(len(block) + 1)],
        entries=count_groups(rows, [*env, *pair]),
        plots=len(sizes),
        notes=notes,
    )
