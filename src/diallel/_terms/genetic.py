"""A term's definition applied to one trial's parents."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from diallel._errors import DiallelError, choose
from diallel._terms.crosses import Crosses
from diallel._terms.definitions import SCA_OF_TWO_GROUPS, Definition, Rows
from diallel._terms.factors import Conditions, Factor, Slots, Values
from diallel._terms.labels import Labels
from diallel._terms.sexes import Sexes
from diallel._typing import Array


class Genetic(Factor):
    """A genetic factor, learned from complete rows. `extra` names parents that have no rows."""

    def __init__(
        self,
        definition: Definition,
        name: str,
        values: Values,
        options: Mapping[str, Any],
        extra: Iterable[Hashable] = (),
    ) -> None:
        self.definition = definition
        self.name = name
        self.kind = definition.name
        self.signed = definition.signed
        self.columns = tuple(column.name for column in values)
        # A term of one column is that column's factor, and is a margin of its interactions however they are spelled.
        self.key = self._key_of(self.kind) if len(values) > 1 else self.columns[0]
        self.options = {**definition.options, **options}
        if len(values) > 1 and self.columns[0] == self.columns[1]:
            raise DiallelError(f"{name} names one column twice. Give the female's column and the male's.")
        self.parents = Labels.of_parents(values[:2], extra)
        size = len(self.parents)
        self.space = {"parent": size, "pair": size**2, "sex": 2 * size, "single": 1}[definition.unit]
        self.sexes = Sexes(values[2], self.options["male"]) if definition.unit == "sex" else None
        if self.sexes:
            self.options["system"] = str(self.options["system"]).upper()
            choose("system", self.options["system"], ("XY", "ZW"))
            choose("dosage_compensation", self.options["dosage_compensation"], (True, False))
        weight = self.options.get("self_weight")
        if weight is not None and not (isinstance(weight, int | float) and 0 < weight < np.inf):
            raise DiallelError(f"In {name}, self_weight must be a positive number, such as 1 or 0.5.")
        self._values = values

    def _key_of(self, kind: str) -> str:
        return f"{kind}({', '.join(self.columns)})"

    @property
    def is_separate(self) -> bool:
        """Whether a label in one column is another parent than the same label in the other."""
        return len(self.columns) == 1 or self.definition is SCA_OF_TWO_GROUPS

    @property
    def contents(self) -> frozenset[str]:
        if len(self.columns) == 1:
            return frozenset([self.key])
        contents = {self.kind, *self.definition.contains, *self.columns[2:]}
        two_groups = "gca" in contents and (self.is_separate or not np.intersect1d(*self.crosses.cells[:2]).size)
        if "maternal" in contents or two_groups:
            contents.update(self.columns)
        return frozenset(contents)

    @cached_property
    def crosses(self) -> Crosses:
        return self.crosses_in(slice(None))

    def crosses_in(self, rows: Array | slice) -> Crosses:
        """Among those of these rows that have both parents."""
        codes = [self.parents.encode(column)[rows] for column in self._values[:2]]
        known = np.minimum(codes[0], codes[-1]) >= 0
        return Crosses(self.parents, codes[0][known], codes[-1][known])

    @property
    def self_weight(self) -> float:
        given = self.options.get("self_weight")
        if given is not None:
            return float(given)
        return 0.5 if self.crosses.mostly_reciprocal else 1.0

    @property
    def _homogametic_sex(self) -> int:
        """The code of the sex with two like chromosomes: the male under ZW, and otherwise the female."""
        return 1 if self.options.get("system") == "ZW" else 0

    def codes(self, values: Values) -> list[Array]:
        """Each row's first parent, second parent and sex (1 is male). Missing is -1; strangers count down."""
        size = len(self.parents)
        strangers = [label for column in values[:2] for label in self.parents.unknown(column)]
        everyone = Labels([*self.parents.values, *strangers]) if strangers else self.parents
        parents = [everyone.encode(column) for column in values[:2]]
        parents = [np.where(codes < size, codes, size - 2 - codes) for codes in parents]
        return [parents[0], parents[-1], self.sexes.encode(values[2]) if self.sexes else np.zeros_like(parents[0])]

    def slots_of(self, first: Array, second: Array, sex: Array) -> Slots:
        homogametic = sex == self._homogametic_sex
        size = len(self.parents)
        if min(first.min(initial=0), second.min(initial=0), sex.min(initial=0)) >= 0:
            return self.definition.incidence(Rows(first, second, size, homogametic, self.options))
        # Number the strangers after the known parents, so that a known parent keeps its own effect.
        # A missing parent comes first among them, and has none.
        has_parent = np.maximum(first, second) >= 0
        has_parent |= np.minimum(first, second) < -1
        first, second = (np.where(codes < 0, size - 1 - codes, codes) for codes in (first, second))
        wide = max(first.max(), second.max(), size) + 1
        slots = self.definition.incidence(Rows(first, second, wide, homogametic, self.options))
        high, low = np.divmod(slots.keys, wide)
        is_pair = self.definition.unit == "pair"
        known = (low < size) & ((high < size) | (not is_pair)) & (sex >= 0)[:, None]
        of_missing = (low == size) | ((high == size) & is_pair) | ~has_parent[:, None]
        keys = np.where(known, high * size + low, -1 - (high * 2**31 + low))
        return Slots(keys, np.where(of_missing, 0.0, slots.weights), self.space)

    def slots(self, values: Values) -> Slots:
        return self.slots_of(*self.codes(values))

    def labels(self, keys: Array) -> list[tuple[str, Array]]:
        names = self.parents.values
        first, second = np.divmod(keys, len(names))
        if self.definition.unit == "pair":
            return [("parent_1", names[first]), ("parent_2", names[second])]
        if self.sexes:
            male = first == self._homogametic_sex
            return [(self.columns[2], self.sexes.labels[male.astype(int)]), ("parent", names[second])]
        return [("parent", names[keys])] if self.definition.unit == "parent" else []

    def unknown(self, values: Values) -> list[tuple[str, list[Hashable]]]:
        readers = [self.parents, self.parents, self.sexes]
        return [
            (column.name, reader.unknown(column)) for column, reader in zip(values, readers, strict=False) if reader
        ]

    def _conditions(self, keys: Array) -> Slots:
        assert self.definition.conditions is not None
        return self.definition.conditions(keys, len(self.parents), self.self_weight)

    def margins(self) -> list[tuple[str | None, Conditions]]:
        margins: list[tuple[str | None, Conditions]] = []
        if self.definition.spans_mean:
            margins.append((None, self._conditions))
        if self.definition.margin:
            margins.append((self._key_of(self.definition.margin), self._conditions))
        if self.sexes:
            margins.append((self.columns[2], lambda keys: Slots.of(2, (keys // len(self.parents), 1.0))))
        return margins

    def conditions(self) -> Conditions | None:
        definition = self.definition
        return self._conditions if definition.conditions and not (definition.spans_mean or definition.margin) else None

    def preference(self, keys: Array) -> Array:
        first, second = np.divmod(keys, len(self.parents))
        return (first == second) & (self.definition.unit == "pair" and not self.is_separate)
