"""Reading a trial's file: finding the table among its rows."""

from __future__ import annotations

import gzip
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, cast

import numpy as np
import pandas as pd

from diallel._errors import DataWarning, DiallelError, choose, listing, warn
from diallel._formula.specification import require_columns
from diallel._io.cells import Cells, from_text, from_workbook
from diallel._io.columns import NO_LABEL, is_number, typed_columns

_UNIT = re.compile(r"[(\[].*[)\]]|%|[cmk][gml]|g|days?|[a-z]{1,2}/\w+")
_HEAD_ROWS = 100  # the header is sought among this many rows

_Source = str | os.PathLike[str] | IO[str] | IO[bytes]


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _has_number(row: Iterable[str]) -> bool:
    return any(map(is_number, row))


def _recurs(row: Sequence[str], below: Iterable[Sequence[str]]) -> bool:
    """Whether a cell of the row stands in its column again, as labels do and the names of columns do not."""
    return any(
        cell and cell == again for other in below if other != row for cell, again in zip(row, other, strict=False)
    )


def _width(row: Sequence[str], separator: str | None) -> int:
    """How many cells are filled; none, in a line of comment."""
    if (separator or ",").join(row).startswith("# "):
        return 0
    return _filled(row)


def _least_table_width(widths: Sequence[int]) -> int:
    """A row of the table may be one cell short of the usual width, as when the row labels have no name."""
    several = [width for width in widths if width > 1]
    if not several:
        return 2
    return max(2, int(np.median(several)) - 1)


def _first_data_row(rows: Sequence[Sequence[str]], widths: Sequence[int], least: int) -> int | None:
    """The first row of full width that holds a number, as does the next, if there is one."""
    for k, width in enumerate(widths):
        if width > least and all(_has_number(row) for row in rows[k : k + 2]):
            return k
    return None


def _could_name_columns(rows: Sequence[Sequence[str]], k: int) -> bool:
    """Names are not numbers, nor marks for a missing value (though NA can be a name), and they do not recur."""
    words = {cell for cell in rows[k] if cell}
    return not (_has_number(words) or _recurs(rows[k], rows[k + 1 :]) or words & (NO_LABEL - {"NA"}))


def _gives_units(row: Sequence[str]) -> bool:
    return any(map(_UNIT.fullmatch, row))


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
    return min(named, key=lambda k: (_misfit(widths[k], table_width), _gives_units(rows[k]), -k))


def _holds_data(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether a row is full, has numbers just where the next has, and starts with a number or a label that recurs."""
    if not (all(row) and _has_number(row)):
        return False
    if below and list(map(is_number, row)) != list(map(is_number, below[0])):
        return False
    return is_number(row[0]) or _recurs(row[:1], below)


def _find_header(cells: Cells) -> int:
    """The position of the row that names the columns."""
    rows = cells.rows[:_HEAD_ROWS]
    widths = [_width(row, cells.separator) for row in rows]
    least = _least_table_width(widths)
    wide = [k for k, width in enumerate(widths) if width >= least]
    if not wide:
        raise DiallelError("The file holds no table of two or more columns. If it does, give its separator as sep=.")
    found = _likeliest_header(rows, widths, wide, _first_data_row(rows, widths, least))
    if _holds_data(rows[found], rows[found + 1 :]):
        raise DiallelError(
            f"Line {cells.lines[found]} holds data ({listing(rows[found], 4)}) and not the names of columns. "
            "Add a row of names, or give its line as header=."
        )
    return found


def _without_remarks(names: list[str], body: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """Leave out repeats of the header, a row of units below it, and lines of comment."""
    body = [(line, row) for line, row in body if row != names]
    numeric = [k for k in range(len(names)) if all(k < len(row) and is_number(row[k]) for _, row in body[1:6])]
    remarks = set()
    if len(body) > 6 and not _has_number(body[0][1]) and not _recurs(body[0][1], (row for _, row in body)):
        units = [cell for k, cell in enumerate(body[0][1]) if k in numeric and re.search(r"[a-z%]", cell)]
        if units:
            remarks.add(body[0][0])
    for line, row in body:
        lone = _filled(row) == 1 and row[0] and not is_number(row[0])
        if len(names) > 2 and (row[0].startswith("# ") or (lone and (" " in row[0] or len(row) == 1))):
            remarks.add(line)
    if remarks:
        first = next(row for line, row in body if line in remarks)
        warn(
            f"Line {listing(sorted(remarks))} holds no data, and is left out: {listing(filter(None, first))}.",
            DataWarning,
        )
    return [(line, row) for line, row in body if line not in remarks]


def _aligned(names: list[str], body: list[tuple[int, list[str]]], separator: str | None) -> list[str]:
    """Check the rows' lengths against the names. R leaves out the name of its row labels; that one is added."""
    lengths = {len(row) for _, row in body}
    if lengths == {len(names) + 1} and any(row[-1] for _, row in body):
        first = [row[0] for _, row in body]
        numbered = first == [str(k + 1) for k in range(len(first))]
        # With commas, unquoted decimal commas look the same, and leave digits in the last two fields.
        split_number = separator == "," and all((row[-2] + row[-1]).lstrip("-").isdigit() for _, row in body)
        if len(set(first)) == len(first) and not split_number and (numbered or separator != ","):
            return ["", *names]
    for line, row in body:
        if any(row[len(names) :]) or (separator == " " and len(row) < len(names)):
            raise DiallelError(
                f"Line {line} has {len(row)} fields, and the header has {len(names)}. Look for a missing name or "
                "value, or for a separator inside a label or a number, which then needs quotation marks."
            )
    named = max(k + 1 for k, name in enumerate(names) if name)
    short = [line for line, row in body if len(row) < named]
    if short:
        warn(f"Line {listing(short)} has fewer fields than the header; the last columns count as missing.", DataWarning)
    return names


def _cells(path: _Source, sheet: str | int | None, encoding: str | None, sep: str | None) -> Cells:
    content = path.read() if hasattr(path, "read") else Path(path).expanduser().read_bytes()
    if isinstance(content, str):
        content, encoding = content.encode(), "utf-8"
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return from_workbook(content, sheet)
    if sheet is not None:
        raise DiallelError("sheet= is for workbooks, and this is a text file.")
    return from_text(content, encoding, sep)


def _missing_marks(na_values: Iterable[str | float] | float) -> set[str]:
    if np.isscalar(na_values):
        return {str(na_values)}
    return {str(mark) for mark in cast("Iterable[str | float]", na_values)}


def read(
    path: str | os.PathLike[str] | IO[str] | IO[bytes],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    labels: Iterable[str] = (),
    na_values: Iterable[str | float] | float = (),
) -> pd.DataFrame:
    """Read a CSV, TSV or Excel file as people save them.

    The encoding, separator, decimal mark and header row are found from the file. Title rows and blank rows are
    skipped, and an unnamed first column becomes the index. ``.``, ``*``, ``-``, ``NA`` and the like are missing.
    Labels such as ``007`` and ``171_11`` stay as typed. What is ambiguous gives an error or a warning that names it.

    Parameters
    ----------
    path : path or file
        The file; its content decides how it is read, not its name.
    sheet : str or int, optional
        A workbook's sheet, by name or from 0. By default, the first that holds a table.
    encoding, sep, decimal : str, optional
        The code page, the separator and the decimal mark, where the file is ambiguous.
    header : int, optional
        The line, counted from 1, that names the columns.
    labels : list of str
        Columns to keep as text exactly, such as those with a parent called ``NA``.
    na_values : list
        Further marks for a missing value, such as ``-999``.
    """
    choose("decimal", decimal, (None, ".", ","))
    cells = _cells(path, sheet, encoding, sep)
    if header is not None and header not in cells.lines:
        raise DiallelError(f"header={header!r} is not a line with anything in it. Lines are counted from 1.")
    start = _find_header(cells) if header is None else cells.lines.index(header)
    names = [" ".join(name.split()) for name in cells.rows[start]]
    body = _without_remarks(cells.rows[start], list(zip(cells.lines, cells.rows, strict=True))[start + 1 :])
    if not body:
        raise DiallelError(f"The file has no data below its header, in line {cells.lines[start]}.")
    names = _aligned(names, body, cells.separator)
    missing = _missing_marks(na_values)
    columns, unnamed = {}, []
    for k, name in enumerate(names):
        column = [row[k] if k < len(row) and row[k] not in missing else "" for _, row in body]
        if name in columns:
            raise DiallelError(f"Two columns are named {name!r}, in line {cells.lines[start]}. Rename one.")
        if name in ("", "Unnamed: 0") and any(column):
            name = f"column_{k + 1}"
            unnamed.append(name)
        if name:
            columns[name] = column
    exact = [labels] if isinstance(labels, str) else list(labels)
    require_columns(pd.DataFrame(columns=list(columns)), *exact)
    others = {name: column for name, column in columns.items() if name not in exact}
    typed = typed_columns(others, [line for line, _ in body], cells.separator, decimal)
    typed |= {name: pd.Series([str(cell) or np.nan for cell in columns[name]]) for name in exact}
    table = pd.DataFrame({name: typed[name] for name in columns})
    first = table.columns[0]
    if first in unnamed and table[first].is_unique and table[first].notna().all():
        return table.set_index(first).rename_axis(None)
    return table
