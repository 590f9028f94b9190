"""Which columns of text hold numbers, and in which notation."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from diallel._errors import DataWarning, DiallelError, listing, warn

NO_LABEL = {"", ".", "*", "-", "–", "—", "--", "?", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"}
_NO_NUMBER = {mark.casefold() for mark in NO_LABEL} | {"none", "n.a.", "nd", "n.d.", "#div/0!", "#value!", "#num!"}


def _notation(decimal: str, thousands: str) -> re.Pattern[str]:
    point, grouped = re.escape(decimal), rf"[1-9]\d{{0,2}}(?:[{thousands} '’\u202f]\d{{3}})+"
    return re.compile(rf"[-+−]?(?:(?:(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?|[Ii]nf)", re.ASCII)


_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}


class Stored(str):
    """The text of a number that a workbook stores as a number, so that its notation is known."""


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NOTATIONS.values())


def _value(cell: str, decimal: str) -> float | None:
    if isinstance(cell, Stored):
        return float(cell)
    if not _NOTATIONS[decimal].fullmatch(cell):
        return None
    return float(re.sub(rf"[^-+\w{decimal}]", "", cell.replace("−", "-")).replace(decimal, "."))


def _readings(cells: Collection[str]) -> dict[str, dict[str, float]]:
    """The cells' values under each decimal mark that can read them all."""
    readings: dict[str, dict[str, float]] = {}
    for decimal in _NOTATIONS:
        values = {}
        for cell in cells:
            value = _value(cell, decimal)
            if value is None:
                break
            values[cell] = value
        else:
            readings[decimal] = values
    return readings


def _are_codes(cells: Collection[str]) -> bool:
    """Whether these numbers are labels, such as 007 or 12E3, that reading them as numbers would alter."""
    if all(cell.isdigit() for cell in cells):
        return any((cell[0] == "0" and len(cell) > 1) or len(cell) > 15 for cell in cells)
    return all(re.fullmatch(r"\d+([eE]\d+)?", cell) for cell in cells)


def _merging_columns(counts: Mapping[str, Mapping[str, int]]) -> list[str]:
    """The columns of much repeated labels such as 1.1 and 1.10, which would become one number."""
    dotted = [
        name
        for name, cells in counts.items()
        if 2 * len(cells) <= sum(cells.values()) and all(re.fullmatch(r"\d+\.0*[1-9]\d*", cell) for cell in cells)
    ]
    spellings = dict.fromkeys(cell for name in dotted for cell in counts[name])
    uses = Counter(map(float, spellings))
    merging = [cell for cell in spellings if uses[float(cell)] > 1]
    names = [name for name in dotted if set(merging) & set(counts[name])]
    if names:
        warn(
            f"Column {listing(names)} is kept as labels, since {listing(merging)} would be one number. "
            "If they are one, convert it with pd.to_numeric.",
            DataWarning,
        )
    return names


def _settle(name: str, readings: Mapping[str, Mapping[str, float]], evidence: set[str], separator: str | None) -> str:
    """The decimal mark of a column like 1,234 or 1.234, which either mark can read."""
    if len(evidence) == 1:
        return next(iter(evidence))
    doubtful = [cell for cell, value in readings["."].items() if value != readings[","][cell]]
    mark = "," if "," in doubtful[0] else "."
    # Plain hundreds beside 1.234 suggest thousands.
    hundreds = separator != "," and any(cell.isdigit() and len(cell) == 3 for cell in readings["."])
    if (mark == ",") == (separator == ";") and not hundreds:
        return mark
    raise DiallelError(
        f"In column {name!r}, the mark in {doubtful[0]!r} could set off decimals or thousands. "
        "Say which is the decimal mark, with decimal='.' or decimal=','."
    )


def _labels(name: str, cells: Sequence[str], lines: Sequence[int], counts: Mapping[str, int]) -> pd.Series:
    numbers = [cell for cell in counts if is_number(cell)]
    if sum(counts[cell] for cell in numbers) > 0.7 * sum(counts.values()) and re.search("[.,]", "".join(numbers)):
        usual = max(_NOTATIONS, key=lambda decimal: sum(_value(cell, decimal) is not None for cell in counts))
        odd = [cell for cell in counts if _value(cell, usual) is None]
        if odd:
            warn(
                f"Column {name!r} is kept as text, because of {listing(odd, 3)} (first in line "
                f"{lines[cells.index(odd[0])]}). Correct that, or list it in na_values= if it means missing.",
                DataWarning,
            )
    return pd.Series([np.nan if cell in NO_LABEL else str(cell) for cell in cells])


def typed_columns(
    columns: Mapping[str, Sequence[str]], lines: Sequence[int], separator: str | None, decimal: str | None
) -> dict[str, pd.Series]:
    """Each column as numbers, if all its cells are numbers or missing, and otherwise as text."""
    counts = {
        name: {cell: count for cell, count in Counter(cells).items() if cell.casefold() not in _NO_NUMBER}
        for name, cells in columns.items()
    }
    readings = {name: _readings(each) for name, each in counts.items()}
    evidence = {decimal} if decimal else {mark for each in readings.values() if len(each) == 1 for mark in each}
    typed, merging = {}, _merging_columns(counts)
    for name, cells in columns.items():
        own = readings[name]
        if len(own) == 2 and own["."] != own[","]:
            own = {".": own[_settle(name, own, evidence, separator)]}
        values = next(iter(own.values()), None)
        if values is None or name in merging or _are_codes(values):
            typed[name] = _labels(name, cells, lines, counts[name])
        else:
            numbers = np.array([values.get(cell, np.nan) for cell in cells])
            whole = np.isfinite(numbers).all() and all(re.fullmatch(r"[-+−]?\d{1,15}", cell) for cell in values)
            typed[name] = pd.Series(numbers.astype(np.int64) if whole else numbers)
    return typed
