"""Comparing two ways to sort rows into classes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from diallel._typing import Array


def determines(first: Array, second: Array) -> bool:
    """Whether rows with the same `first`, a small whole number, have the same `second`."""
    table = np.zeros(first.max(initial=0) + 1, dtype=second.dtype)
    table[first] = second
    return bool((table[first] == second).all())


def purity(first: Array, second: Array) -> float:
    """Of the rows that follow the first of their class in `first`, the share with its commonest `second`."""
    counts = pd.DataFrame({"first": first, "second": second}).value_counts()
    commonest = counts.groupby(level="first").max()
    spare = len(first) - len(commonest)
    return float((commonest.sum() - len(commonest)) / spare) if spare else 1.0


def same_classes(first: Array, second: Array) -> bool:
    first = pd.factorize(first)[0]
    second = pd.factorize(second)[0]
    return bool((first == second).all())


def joint_codes(columns: Sequence[Array], count: int) -> Array:
    """A number for each row's combination of these codes, none negative, in order of appearance."""
    codes = np.zeros(count, dtype=np.intp)
    for column in columns:
        codes = pd.factorize(codes * (column.max(initial=0) + 1) + column)[0]
    return codes


def is_marker(labels: Iterable[object]) -> bool:
    """Whether a factor's labels are 0 and 1, or False and True."""
    return set(labels) <= {0, 1}
