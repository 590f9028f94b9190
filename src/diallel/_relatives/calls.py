"""Genotype calls, written as numbers or as letters, become counts of one allele."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, listing
from diallel._terms.labels import label_key
from diallel._typing import Array

SLAB_CELLS = 1_000_000

_NO_CALL = {"", ".", "-", "?", "*", "N", "NA", "N/A", "NAN", "NC", "NOCALL", "---"}
_NO_ALLELE = {".", "-", "?", "N"}
_PAIR = re.compile(r"([A-Z.?-])([A-Z.?-])|([A-Z]+|\d+|[.?-])[/|:]([A-Z]+|\d+|[.?-])")
# IUPAC's codes, and the A, H and B of a cross between two lines
_ONE_LETTER = {letter: letter * 2 for letter in "ACGTB"} | {
    "R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC", "H": "AB",
}  # fmt: skip


@dataclass(frozen=True)
class Slab:
    """Some markers: a row each of every parent's count of one allele, from 0 to 2, or NaN.

    `multiallelic` names those left out for having more than two alleles.
    """

    counts: Array
    multiallelic: Sequence[Hashable] = ()


@dataclass(frozen=True)
class Genotypes:
    """The parents' labels, and their markers a slab at a time."""

    parents: Sequence[Hashable]
    slabs: Iterable[Slab]


def slab_size(parents: int) -> int:
    """How many markers to hold at once."""
    return max(1, SLAB_CELLS // max(parents, 1))


def call_of(cell: Hashable, missing: Collection[str]) -> float | tuple[str, str] | None:
    """A cell's number or its two alleles. NaN if it is missing, even in half; None if it is no call."""
    text = label_key(cell).strip().upper()
    if text in _NO_CALL or text in missing:
        return np.nan
    pair = _PAIR.fullmatch(_ONE_LETTER.get(text, text))
    if pair:
        first, second = filter(None, pair.groups())
        return np.nan if {first, second} & _NO_ALLELE else (first, second)
    try:
        return float({"TRUE": "1", "FALSE": "0"}.get(text, text))
    except ValueError:
        return None


def refuse_cells(bad: Array, cells: Array, markers: Sequence[Hashable], parents: Sequence[Hashable], why: str) -> None:
    """Name the first of the `bad` cells, which are markers by parents."""
    if bad.any():
        row, column = divmod(int(bad.argmax()), bad.shape[1])
        raise DiallelError(
            f"The marker {listing([markers[row]])} has {listing([cells[row, column]])} for the parent "
            f"{listing([parents[column]])}, {why}. Correct it; or, if it marks a missing call, list it in missing=; "
            "or drop the row or column, if it holds no calls."
        )


def _calls(cells: Array, missing: Collection[str]) -> tuple[Array, list[float | tuple[str, str] | None]]:
    """Codes into the distinct calls. The last call is that of the empty cells."""
    codes, distinct = pd.factorize(cells.ravel())
    return codes.reshape(cells.shape), [*(call_of(cell, missing) for cell in distinct), np.nan]


def count_letters(cells: Array, missing: Collection[str]) -> tuple[int, int]:
    """How many of the cells hold letters, and how many numbers."""
    codes, calls = _calls(cells, missing)
    letters = np.array([isinstance(call, tuple) for call in calls])
    numbers = np.array([isinstance(call, float) and not np.isnan(call) for call in calls])
    return int(letters[codes].sum()), int(numbers[codes].sum())


def as_numbers(
    cells: Array, markers: Sequence[Hashable], parents: Sequence[Hashable], missing: Collection[str]
) -> Array:
    """A new array of the cells' numbers, with NaN for missing calls."""
    if cells.dtype.kind in "biuf":
        numbers = cells.astype(float)
        for mark in missing:
            value = call_of(mark, ())
            if isinstance(value, float):
                numbers[cells == value] = np.nan
        return numbers
    codes, calls = _calls(cells, missing)
    bad = np.array([not isinstance(call, float) for call in calls])
    refuse_cells(bad[codes], cells, markers, parents, "which is not a number")
    return np.array(calls)[codes]


def from_letters(
    cells: Array, markers: Sequence[Hashable], parents: Sequence[Hashable], missing: Collection[str]
) -> Slab:
    """Count an allele in calls such as AG, A/G and R."""
    codes, calls = _calls(cells, missing)
    bad = np.array([call is None or (isinstance(call, float) and not np.isnan(call)) for call in calls])
    refuse_cells(bad[codes], cells, markers, parents, "which is not a pair of alleles such as AG or A/G")
    alleles: dict[str, int] = {}
    pairs = np.full((2, len(calls)), -1, dtype=np.int32)
    for k, call in enumerate(calls):
        if isinstance(call, tuple):
            pairs[:, k] = [alleles.setdefault(allele, len(alleles)) for allele in call]
    return from_alleles(pairs[0][codes], pairs[1][codes], markers)


def from_alleles(first: Array, second: Array, markers: Sequence[Hashable]) -> Slab:
    """Count an allele, from the number of each call's two alleles; a negative number is missing."""
    called = (first >= 0) & (second >= 0)
    high = np.max(np.maximum(first, second), axis=1, where=called, initial=-1, keepdims=True)
    low = np.min(np.minimum(first, second), axis=1, where=called, initial=high.max(), keepdims=True)
    third = called & (((first != high) & (first != low)) | ((second != high) & (second != low)))
    many = third.any(axis=1)
    counts = np.where(called, (first == high).astype(float) + (second == high), np.nan)
    return Slab(counts[~many], [markers[k] for k in np.flatnonzero(many).tolist()])
