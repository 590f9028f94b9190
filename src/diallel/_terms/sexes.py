"""Reading a column of sexes."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from diallel._errors import DiallelError, listing
from diallel._terms.labels import Column, label_key, plain
from diallel._typing import Array

_IS_MALE = {"m": 1, "male": 1, "f": 0, "female": 0}


def _folded(label: Hashable) -> str:
    return label_key(label).strip().casefold()


class Sexes:
    """Which labels mean male and female. `labels` holds the user's own for (female, male).

    `present` lists those in the data, as 0 and 1.
    """

    def __init__(self, column: Column, male: Hashable) -> None:
        found = sorted(map(plain, column.present), key=str)
        folded = {_folded(label) for label in found}
        self._is_male = _IS_MALE
        if male is not None:
            if _folded(male) not in folded:
                raise DiallelError(f"male={male!r} is not in column {column.name!r}, which holds {listing(found)}.")
            self._is_male = {label: int(label == _folded(male)) for label in folded}
        if len(folded) > 2 and (male is not None or not folded <= set(_IS_MALE)):
            raise DiallelError(
                f"Column {column.name!r} holds more than two sexes: {listing(found)}. "
                "Correct the labels, and set unknown sexes to missing."
            )
        if not folded <= set(self._is_male):
            raise DiallelError(
                f"Column {column.name!r} holds {listing(found)}, and sexlinked reads only M/F and male/female. "
                f"Say which label is male, as in sexlinked(dam, sire, sex, male={found[0]!r})."
            )
        own = {self._is_male[_folded(label)]: label for label in reversed(found)}
        self.present = sorted(own)
        self.labels = np.array([own.get(0, "female"), own.get(1, "male")], dtype=object)

    def encode(self, column: Column) -> Array:
        """1 for a male, 0 for a female, -1 otherwise."""
        return np.array([*(self._is_male.get(_folded(value), -1) for value in column.values), -1])[column.codes]

    def unknown(self, column: Column) -> list[Hashable]:
        return [value for value in column.present if _folded(value) not in self._is_male]
