"""Values of a trait that cannot belong with the others: codes for 'missing', and slips of the decimal point."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from diallel._typing import Array

_NINES = [10.0**digits - last for digits in range(2, 10) for last in (1, 0.1, 0.01)]
_CODES = np.array([*_NINES, *(-code for code in _NINES), -9.0])
_FEWEST = 8
_CELLS_AT_ONCE = 1_000_000


def _wild_codes(ordered: Array) -> Array:
    """Codes that lie well outside the other values, or are the only negative ones."""
    is_code = np.isin(ordered, _CODES)
    codes = np.unique(ordered[is_code])
    rest = ordered[~is_code]
    if len(rest) < _FEWEST or rest[0] == rest[-1]:
        return codes[:0]
    reach = 3 * (rest[-1] - rest[0])
    return codes[(codes > rest[-1] + reach) | (codes < rest[0] - reach) | ((codes < 0) & (rest[0] >= 0))]


def _far_above(ordered: Array) -> Array:
    """At most a tenth of the values, beyond a gap ten times as wide as the spread below it.

    A skewed trait has wide gaps in its tail, so the gap must be the wider on the log scale too.
    """
    tail = max(1, len(ordered) // 10)
    body = ordered[tail:]
    wide = np.flatnonzero(np.diff(body) > 10 * (body[:-1] - body[0]))
    for last in wide[wide >= len(body) - 1 - tail]:
        below = np.unique(ordered[: tail + last + 1])
        skewed = body[0] >= 0 and below[-1] > 0 and body[last + 1] / below[-1] < below[-1] / below[below > 0][0]
        if len(below) >= _FEWEST and body[last] > body[0] and not skewed:
            return body[last + 1 :]
    return body[:0]


def _wild(ordered: Array) -> Array:
    codes = _wild_codes(ordered)
    rest = ordered[~np.isin(ordered, codes)]
    return np.r_[codes, _far_above(rest), -_far_above(-rest[::-1])]


def wild_values(responses: Array) -> Iterator[tuple[int, Array]]:
    """Each column that has wild values, with their rows. Only those with a code or a wide gap get a close look."""
    if len(responses) <= _FEWEST:
        return
    step = max(1, _CELLS_AT_ONCE // len(responses))
    for start in range(0, responses.shape[1], step):
        ordered = np.array(responses[:, start : start + step].T, order="C")
        ordered[np.isinf(ordered)] = np.nan
        ordered.sort(axis=1)
        low = ordered[:, 0]
        high = np.fmax.reduce(ordered, axis=1)
        widest = np.fmax.reduce(np.diff(ordered, axis=1), axis=1)
        for k in np.flatnonzero((widest > 0.4 * (high - low)) | np.isin(low, _CODES) | np.isin(high, _CODES)):
            values = ordered[k, ~np.isnan(ordered[k])]
            if len(values) > _FEWEST and len(wild := _wild(values)):
                yield start + int(k), np.flatnonzero(np.isin(responses[:, start + k], wild))
