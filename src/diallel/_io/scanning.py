"""Where a text's fields lie and how they are spelled, found from its bytes without making a string of each."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

_NEWLINE, _QUOTE, _SPACE = b'\n" '


class IrregularError(Exception):
    """The text must be split line by line."""


def _is_digit(codes: np.ndarray) -> np.ndarray:
    return (codes >= ord("0")) & (codes <= ord("9"))


def _outside_quotes(text: bytes, codes: np.ndarray, ends: np.ndarray, separator: str) -> np.ndarray:
    """The `ends` that are not quoted. Every parser agrees on them if quotes enclose whole fields, within one line."""
    quotes = np.flatnonzero(codes == _QUOTE)
    beside = np.concatenate([codes[quotes[::2] - 1], codes[quotes[1::2] + 1]])
    inside = np.searchsorted(quotes, ends) % 2 == 1
    if (
        not np.isin(beside, [ord(separator), _NEWLINE, _QUOTE]).all()
        or (codes[ends[inside]] == _NEWLINE).any()
        or re.search(b'" +' + re.escape(separator.encode()), text)
    ):
        raise IrregularError
    return ends[~inside]


def _any_by_column(flags: np.ndarray, width: int) -> np.ndarray:
    """NumPy is slow over short rows, so 64 lines at a time are taken as one."""
    whole = len(flags) - len(flags) % (64 * width)
    rest = np.concatenate([flags[:whole].reshape(-1, 64 * width).any(axis=0), flags[whole:]]) if whole else flags
    return np.asarray(rest.reshape(-1, width).any(axis=0))


@dataclass
class Spelling:
    """For each column, whether any of its cells is written in a certain way."""

    digit: np.ndarray
    """It starts with a digit, or with a sign or a decimal mark and then a digit."""
    spaced: np.ndarray
    padded: np.ndarray
    """It starts like 007."""
    long: np.ndarray
    """It has more than 15 characters."""
    exponent: np.ndarray
    mark: np.ndarray
    decimals: np.ndarray
    """It has a decimal mark that cannot be one of thousands."""

    def __or__(self, other: Spelling) -> Spelling:
        return Spelling(**{name: flags | getattr(other, name) for name, flags in vars(self).items()})


class Fields:
    """The fields of some whole lines, each of which ends with a line feed."""

    def __init__(self, text: bytes, separator: str) -> None:
        self._codes = codes = np.frombuffer(text + b"\n", dtype=np.uint8)
        ends = np.flatnonzero((codes == ord(separator)) | (codes == _NEWLINE))[:-1]
        if _QUOTE in text:
            ends = _outside_quotes(text, codes, ends, separator)
        starts = np.concatenate([[0], ends[:-1] + 1])
        last = np.flatnonzero(codes[ends] == _NEWLINE)
        self._firsts = np.concatenate([[0], last[:-1] + 1])
        self.counts = last - self._firsts + 1
        self.line_starts = np.append(starts[self._firsts], len(text))
        quoted = codes[starts] == _QUOTE
        self._starts = starts + quoted
        self._ends = ends - quoted
        self._lengths = self._ends - self._starts
        self._first = codes[self._starts]
        self._second = codes[self._starts + 1]
        signed = (self._first == ord("-")) | (self._first == ord("."))
        self._digit = _is_digit(self._first) | (signed & _is_digit(self._second))
        self._spaced = (self._lengths > 0) & ((self._first <= _SPACE) | (codes[self._ends - 1] <= _SPACE))

    def unusual_lines(self, width: int, openings: Iterable[str]) -> np.ndarray:
        """Which lines may not be data: of another width, with no number after the first cell, or opening like these."""
        length = self._lengths[self._firsts]
        first = self._first[self._firsts]
        numbers = np.add.reduceat(self._digit, self._firsts, dtype=np.int32) - self._digit[self._firsts]
        unusual = (self.counts != width) | (numbers == 0) | (first == ord("#")) | self._spaced[self._firsts]
        for opening in map(str.encode, openings):
            unusual |= (length == len(opening)) & (first == opening[0] if opening else True)
        return unusual

    def spelling(self, width: int, decimal: str) -> Spelling:
        """For lines that all have `width` fields."""
        codes = self._codes
        exponent, mark, decimals = np.zeros((3, len(self._ends)), dtype=bool)
        exponent[np.searchsorted(self._ends, np.flatnonzero((codes == ord("e")) | (codes == ord("E"))))] = True
        places = np.flatnonzero(codes == ord(decimal))
        cells = np.searchsorted(self._ends, places)
        mark[cells] = self._lengths[cells] > 1
        decimals[cells] = self._ends[cells] - places != 4
        zero = self._first == ord("0")
        flags = {
            "digit": self._digit,
            "spaced": self._spaced,
            "padded": zero & _is_digit(self._second),
            "long": self._lengths > 15,
            "exponent": exponent,
            "mark": mark,
            "decimals": mark & self._digit & ~exponent & (decimals | zero),
        }
        return Spelling(**{name: _any_by_column(each, width) for name, each in flags.items()})
