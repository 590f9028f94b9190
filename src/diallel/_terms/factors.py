"""Factors: what one column, or one pair of parent columns, contributes to a term.

A factor numbers its possible levels 0 to `space` - 1, and gives each row a few weighted *slots*.
Side conditions have the same form, with levels in place of rows and conditions in place of levels.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from diallel._terms.labels import Column, Labels
from diallel._typing import Array

Values = Sequence[Any]
"""A factor's input: Columns, or one (n, k) array of numbers. Each can be indexed by rows."""

_LARGE_ODD = 0x2545F4914F6CDD1D


@dataclass(frozen=True)
class Slots:
    """(n, w) level numbers below `space`, and their weights. Negative ones tell apart levels that the factor lacks."""

    keys: Array
    weights: Array
    space: int

    @classmethod
    def of(cls, space: int, *slots: tuple[Array, Array | float]) -> Slots:
        keys = np.column_stack([key for key, _ in slots])
        weights = np.empty(keys.shape)
        for k, (_, weight) in enumerate(slots):
            weights[:, k] = weight
        return cls(keys, weights, space)

    @property
    def squares(self) -> Array:
        """Each row's sum of squared weights, once those on one level are added up."""
        same = self.keys[:, :, None] == self.keys[:, None, :]
        return np.einsum("na,nab,nb->n", self.weights, same, self.weights)

    def __getitem__(self, rows: Array) -> Slots:
        return Slots(self.keys[rows], self.weights[rows], self.space)

    def scaled(self, factor: Array | float) -> Slots:
        """By one number, or by one for each row."""
        return Slots(self.keys, self.weights * np.reshape(factor, (-1, 1)), self.space)

    def __add__(self, other: Slots) -> Slots:
        return Slots(np.hstack([self.keys, other.keys]), np.hstack([self.weights, other.weights]), self.space)

    def __mul__(self, other: Slots) -> Slots:
        """The interaction: every slot of one with every slot of the other."""
        left = self.keys[:, :, None]
        right = other.keys[:, None, :]
        keys = left * other.space + right
        if min(left.min(initial=0), right.min(initial=0)) < 0:
            scrambled = (left * _LARGE_ODD + right) % 2**62
            keys = np.where((left < 0) | (right < 0), -1 - scrambled, keys)
        weights = self.weights[:, :, None] * other.weights[:, None, :]
        shape = len(keys), keys.shape[1] * keys.shape[2]
        return Slots(keys.reshape(shape), weights.reshape(shape), self.space * other.space)


Conditions = Callable[[Array], Slots]


def sum_to_zero(keys: Array) -> Slots:
    return Slots.of(1, (np.zeros_like(keys), 1.0))


class Factor:
    """`name` is the factor as written; `key` is the same for any two spellings of it.

    A row that lacks the factor's value, as a check lacks parents, gets no effect from it.
    """

    name: str
    key: str
    space: int
    kind = "factor"
    signed = False

    @property
    def identity(self) -> str:
        """What it is among the margins of fixed terms."""
        return self.key

    @property
    def contents(self) -> frozenset[str]:
        """Itself and what it contains, so that containment of terms is inclusion of sets."""
        return frozenset([self.key, self.identity])

    def slots(self, values: Values) -> Slots:
        raise NotImplementedError

    def labels(self, keys: Array) -> list[tuple[str, Array]]:
        """The index levels that name these keys."""
        raise NotImplementedError

    def unknown(self, values: Values) -> list[tuple[str, list[object]]]:
        """For each column, the labels that the factor has not met."""
        return []

    def margins(self) -> list[tuple[str | None, Conditions]]:
        """What the factor contains (another factor's key, or None for the mean), and the conditions that exclude it."""
        return []

    def conditions(self) -> Conditions | None:
        """Side conditions that hold whatever else is in the model."""
        return None

    def preference(self, keys: Array) -> Array:
        """Which levels the side conditions should determine, leaving the others as parameters."""
        return np.zeros(len(keys), dtype=bool)


class Categorical(Factor):
    """An ordinary factor. `contrast` is the user's coding of its parameters, which the formula layer reads."""

    def __init__(
        self, name: str, key: str, column: Column, order: Sequence[object] | None, contrast: object = None
    ) -> None:
        self.name = name
        self.key = key
        self.contrast = contrast
        self._column = column.name
        present = [value.item() if isinstance(value, np.generic) else value for value in column.present]
        if order is not None:
            present.sort(key=Labels(order).find)
        else:
            present.sort(key=lambda value: (isinstance(value, str), value))
        self.levels = Labels(present)
        self.space = len(self.levels)

    def slots(self, values: Values) -> Slots:
        return Slots.of(self.space, (self.levels.encode(values[0]), values[0].codes >= 0))

    def labels(self, keys: Array) -> list[tuple[str, Array]]:
        return [(self._column, self.levels.values[keys])]

    def unknown(self, values: Values) -> list[tuple[str, list[object]]]:
        return [(self._column, self.levels.unknown(values[0]))]

    def margins(self) -> list[tuple[str | None, Conditions]]:
        return [(None, sum_to_zero)]


class OneLevel(Categorical):
    """A factor that gives no weight to the rows outside one `level`, as in at(site, 'A')."""

    def __init__(self, name: str, key: str, column: Column, order: Sequence[object] | None, level: object) -> None:
        super().__init__(name, key, column, order)
        self._level = self.levels.find(level)

    @property
    def identity(self) -> str:
        return self.name

    def slots(self, values: Values) -> Slots:
        keys = self.levels.encode(values[0])
        return Slots.of(self.space, (keys, (keys == self._level) & (keys >= 0)))

    def unknown(self, values: Values) -> list[tuple[str, list[object]]]:
        return []

    def margins(self) -> list[tuple[str | None, Conditions]]:
        return []


class Numeric(Factor):
    """One or more covariates."""

    kind = "numeric"

    def __init__(self, name: str, key: str, matrix: Array) -> None:
        self.name = name
        self.key = key
        self.space = matrix.shape[1]

    def slots(self, values: Values) -> Slots:
        return Slots(np.broadcast_to(np.arange(self.space), values[0].shape), np.nan_to_num(values[0]), self.space)

    def labels(self, keys: Array) -> list[tuple[str, Array]]:
        return [(self.name, keys.astype(object))] if self.space > 1 else []
