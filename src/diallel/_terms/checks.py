"""Entries with no parents in the model, each with a mean of its own."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from diallel._terms.factors import Conditions, Factor, Slots, Values, sum_to_zero
from diallel._terms.labels import Labels
from diallel._typing import Array

TOGETHER = "checks_vs_crosses"
APART = "checks"
"""The two terms of a column of checks: one effect for all of them, and each one's deviation from that."""


class Checks(Factor):
    """Its column is missing in every other row, and those get no effect."""

    def __init__(self, kind: str, name: str, values: Values) -> None:
        self.kind = kind
        self.name = name
        self.column = values[0].name
        self.key = f"{kind}({self.column})"
        self.levels = Labels.of_parents(values)
        self.space = max(len(self.levels), 1) if kind == APART else 1

    def slots(self, values: Values) -> Slots:
        codes = self.levels.encode(values[0])
        return Slots.of(self.space, (codes if self.kind == APART else np.minimum(codes, 0), values[0].codes >= 0))

    def labels(self, keys: Array) -> list[tuple[str, Array]]:
        return [(self.column, self.levels.values[keys])] if self.kind == APART else []

    def unknown(self, values: Values) -> list[tuple[str, list[Hashable]]]:
        return [(self.column, self.levels.unknown(values[0]))]

    def conditions(self) -> Conditions | None:
        return sum_to_zero if self.kind == APART else None
