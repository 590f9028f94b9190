"""Which rows name the columns, and the names that they give."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np

from diallel._errors import DiallelError, listing
from diallel._io.cells import Cells
from diallel._io.notation import NO_LABEL, NO_NUMBER, is_number, rough_value

HEAD_ROWS = 100  # the header is sought among this many rows
_HEAD_COLUMNS = 60  # and judged by this many columns
DESIGN_WORD = re.compile(
    r"(?<![a-z])((fe)?male|dam|sire|mother|father|parent|line|tester|cross|entry|geno(type)?|family|rep(licate|lication)?"
    r"|block|plot|id|code)s?(?![a-z])",
    re.IGNORECASE,
)
_UNIT = re.compile(r"[(\[].*[)\]]|%|[cmk][gml]|g|days?|[a-z]{1,2}/\w+")


@dataclass(frozen=True)
class Header:
    """The `names` of the columns, which stand in the rows from `start` up to `stop`, where the data begin."""

    names: list[str]
    start: int
    stop: int


def filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def has_number(row: Iterable[str]) -> bool:
    return any(map(is_number, row))


def recurs(row: Sequence[str], below: Iterable[Sequence[str]]) -> bool:
    """Whether a cell of the row stands in its column again, as labels do and the names of columns do not."""
    return any(
        cell and cell == again for other in below if other != row for cell, again in zip(row, other, strict=False)
    )


def _width(row: Sequence[str], separator: str | None) -> int:
    """How many cells are filled; none, in a line of comment."""
    if (separator or ",").join(row).startswith("# "):
        return 0
    return filled(row)


def _least_table_width(widths: Sequence[int]) -> int:
    """A row of the table may be one cell short of the usual width, as when the row labels have no name."""
    several = [width for width in widths if width > 1]
    if not several:
        return 2
    return max(2, int(np.median(several)) - 1)


def _first_data_row(rows: Sequence[Sequence[str]], widths: Sequence[int], least: int) -> int | None:
    """The first row of full width that holds a number, as does the next, if there is one."""
    for k, width in enumerate(widths):
        if width > least and all(has_number(row) for row in rows[k : k + 2]):
            return k
    return None


def _could_name_columns(rows: Sequence[Sequence[str]], k: int) -> bool:
    """Names are not numbers, nor marks for a missing value (though NA can be a name), and they do not recur."""
    words = {cell for cell in rows[k] if cell}
    return not (has_number(words) or recurs(rows[k], rows[k + 1 :]) or words & (NO_LABEL - {"NA"}))


def _gives_units(row: Sequence[str]) -> bool:
    return any(map(_UNIT.fullmatch, row))


def _design_words(row: Sequence[str]) -> int:
    return len({cell for cell in row if DESIGN_WORD.fullmatch(cell)})


def _misfit(width: int, table_width: int) -> tuple[int, bool]:
    """A sort key: the nearest to the table in width, and then the wider."""
    return abs(width - table_width), width < table_width


def _likeliest_header(rows: Sequence[Sequence[str]], widths: Sequence[int], wide: list[int], data: int | None) -> int:
    """Of the `wide` rows above the `data`, the row of names that best fits the table; or else the first of them all."""
    named = [k for k in wide if (data is None or k < data) and _could_name_columns(rows, k)]
    if not named:
        return wide[0]
    if data is None:  # in a table without numbers any row may look like names, so the earlier wins a tie
        table_width = max(widths)
        return min(named, key=lambda k: _misfit(widths[k], table_width))
    # The later wins a tie, since a title stands above the header; unless it gives units, which stand below.
    table_width = max(widths[data:])

    def rank(k: int) -> tuple[object, ...]:
        return _misfit(widths[k], table_width), _design_words(rows[k]) < 2, _gives_units(rows[k]), -k

    return min(named, key=rank)


def _count_up(cells: Sequence[str]) -> bool:
    """Whether these are whole numbers that rise by one or start again, as those of replicates and years do."""
    if len(cells) < 2 or not all(cell.isdecimal() for cell in cells):
        return False
    numbers = list(map(int, cells))
    steps = [after in (before + 1, numbers[0]) for before, after in pairwise(numbers)]
    return numbers[1] > numbers[0] and all(steps)


def _like_the_values(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether most of a row's numbers are of the size of those below them."""
    alike = []
    for cell, *column in zip_longest(row, *below, fillvalue=""):
        own = rough_value(cell)
        values = [value for value in map(rough_value, column) if value is not None]
        if own is not None and values:
            reach = max(max(values) - min(values), abs(max(values)) / 2)
            alike.append(min(values) - reach <= own <= max(values) + reach)
    return 2 * sum(alike) >= len(alike) > 0


def _holds_data(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether a row has numbers just where the next has, and they are not the names of years, replicates or parents."""
    if not (row[0] and has_number(row)):
        return False
    pairs = zip(row, below[0] if below else row, strict=False)
    if any(is_number(a) != is_number(b) for a, b in pairs if not {a.casefold(), b.casefold()} & NO_NUMBER):
        return False
    if is_number(row[0]) or recurs(row[:1], below):
        return True
    if _count_up(list(filter(is_number, row))) or _design_words(row):
        return False
    return _like_the_values(row, below)


def _names_by_number(row: Sequence[str], above: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether a row such as ``female, male, 2021, 2022`` is the header, and the row `above` only a title."""
    words = [cell if not is_number(cell) else "" for cell in row]
    if not (has_number(row) and all(row) and words[0]) or recurs(words, below) or _holds_data(row, below):
        return False
    if _design_words(row) > _design_words(above):
        return _design_words(row) > 1 or not _like_the_values(row, below)
    return not _design_words(above) and _count_up(list(filter(is_number, row))) and not _like_the_values(row, below)


def _joined(rows: Sequence[Sequence[str]]) -> list[str]:
    """One name from each column's cells. A heading reaches to the right, over the names below that have none."""
    names = list(rows[-1])
    for upper in reversed(rows[:-1]):
        heading = ""
        lower = names
        names = []
        for top, low in zip_longest(upper, lower, fillvalue=""):
            heading = top or (heading if low else "")
            names.append("_".join(dict.fromkeys(filter(None, (heading, low)))))
            if not low or low == top:
                heading = ""
    return names


def _names_all(names: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether each column that holds something has a name of its own; the first needs none."""
    used = [name for name, *column in zip_longest(names, *below, fillvalue="") if any(column)]
    return all(used[1:]) and len(set(used)) == len(used)


def _are_two_rows_of_names(top: Sequence[str], low: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    numbers = list(filter(is_number, low))
    if not below or not has_number(below[0]) or (has_number(top) and (top[0] or numbers)) or filled(low) < 2:
        return False
    if (numbers and not _count_up(numbers)) or recurs(["" if cell in numbers else cell for cell in low], below):
        return False
    if numbers and low[0] and low[0] != top[0] and not _design_words(low):
        return False
    return not _names_all(top, below) and not _names_all(low, below) and _names_all(_joined([top, low]), below)


def _first_wide(cells: Cells) -> tuple[list[list[str]], list[int], int]:
    """The first rows, their widths, and the least width of a row of the table."""
    rows = cells.rows[:HEAD_ROWS]
    left = min((next(k for k, cell in enumerate(row) if cell) for row in rows), default=0)
    rows = [row[left : left + _HEAD_COLUMNS] for row in rows]
    widths = [_width(row, cells.separator) for row in rows]
    least = _least_table_width(widths)
    if max(widths, default=0) < least:
        raise DiallelError("The file holds no table of two or more columns. If it does, give its separator as sep=.")
    return rows, widths, least


def _uncommented(row: Sequence[str]) -> list[str]:
    return list(row[1:]) if row[0] == "#" else [row[0].removeprefix("# "), *row[1:]]


def _found(cells: Cells) -> Header:
    rows, widths, least = _first_wide(cells)
    wide = [k for k, width in enumerate(widths) if width >= least]
    k = _likeliest_header(rows, widths, wide, _first_data_row(rows, widths, least))
    for top in range(k, max(k - 3, -1), -1):
        if top + 2 < len(rows) and _are_two_rows_of_names(rows[top], rows[top + 1], rows[top + 2 :]):
            return Header(_joined(cells.rows[top : top + 2]), top, top + 2)
    if k + 2 < len(rows) and not has_number(rows[k]) and _names_by_number(rows[k + 1], rows[k], rows[k + 2 :]):
        k += 1
    if k and has_number(rows[k]) and not rows[k - 1][0] and rows[k][0] in rows[k - 1][1:2]:  # a square, with no corner
        k -= 1
    if not _holds_data(rows[k], rows[k + 1 :]):
        return Header(cells.rows[k], k, k + 1)
    if k and not widths[k - 1]:  # NumPy writes the header as a comment
        names = _uncommented(cells.rows[k - 1])
        if len(names) == len(cells.rows[k]) and all(names) and not has_number(names):
            return Header(names, k - 1, k)
    raise DiallelError(
        f"Line {cells.lines[k]} holds data ({listing(rows[k], 4)}) and not the names of columns. "
        "Give the line of the names as header=, or header=False if the file has none."
    )


def header_of(cells: Cells, header: int | Sequence[int] | None) -> Header:
    if header is None:
        return _found(cells)
    if header is False:
        rows, widths, least = _first_wide(cells)
        full = [k for k, width in enumerate(widths) if width >= least]
        first = next((k for k, row in enumerate(rows[: full[0]]) if widths[k] > 1 and has_number(row)), full[0])
        return Header([f"column_{k + 1}" for k in range(max(map(len, cells.rows[first:HEAD_ROWS])))], first, first)
    lines = list(header) if isinstance(header, list | tuple | range) else [header]
    if not lines or any(line not in cells.lines for line in lines):
        raise DiallelError(
            f"header={header!r} is not a line with anything in it. Lines are counted from 1; "
            "header=False says that the file has no header."
        )
    places = [k for k, line in enumerate(cells.lines) if line in lines]
    return Header(_joined([cells.rows[k] for k in places]), places[0], places[-1] + 1)
