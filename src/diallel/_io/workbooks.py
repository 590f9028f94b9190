"""The sheet of a workbook that holds the trial, as rows of text."""

from __future__ import annotations

import datetime
import functools
import io
import re
import zipfile
from collections.abc import Callable
from typing import TYPE_CHECKING
from xml.etree.ElementTree import ParseError

from diallel._errors import DataWarning, DiallelError, listing, suggestion, warn
from diallel._io.cells import Cells, clean
from diallel._io.notation import Stored, is_number
from diallel._io.sheet_xml import Place, details_of

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

_ABOUT = re.compile(r"description|read ?me|notes?|meta ?data|legend|key|codes|info(rmation)?|instructions|about", re.I)


def _text_of(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(int(value) if float(value).is_integer() else value)
    return value.isoformat() if isinstance(value, datetime.date) else clean(str(value)).strip()


def _rows(sheet: CalamineSheet, most: int | None = None) -> list[list[str]]:
    return [[_text_of(value) for value in row] for row in sheet.to_python(skip_empty_area=False)[:most]]


def _holds_table(sheet: CalamineSheet) -> bool:
    """Whether at least two of the first rows have three or more cells, with a number among them."""
    return sum(sum(map(bool, row)) > 2 and any(map(is_number, row)) for row in _rows(sheet, 200)) > 1


def _likeliest_sheet(book: CalamineWorkbook, sheet_of: Callable[[str], CalamineSheet]) -> str:
    """The first visible sheet that holds a table, other than a description of the trial."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    visible = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
    tables = [each.name for each in sheets if _holds_table(sheet_of(each.name))]
    shown = [name for name in tables if name in visible]
    if not visible or (tables and not shown):
        raise DiallelError(f"No visible sheet holds a table. Choose from {listing(book.sheet_names)} with sheet=.")
    trials = [name for name in shown if not _ABOUT.fullmatch(name.strip())] or shown
    chosen = (trials or visible)[0]
    height = sheet_of(chosen).height
    rivals = [name for name in shown if name in trials or sheet_of(name).height > height]
    if len(rivals) > 1:
        warn(
            f"The sheets {listing(rivals)} all hold tables, and only {chosen!r} is read. Choose with sheet=.",
            DataWarning,
        )
    return chosen


def _show_padded(rows: list[list[str]], digits: dict[Place, int]) -> None:
    """The number 7, shown as 007, is that label if the sheet has such labels as text too."""
    shown = {
        (i, j): rows[i][j].zfill(width)
        for (i, j), width in digits.items()
        if i < len(rows) and j < len(rows[i]) and isinstance(rows[i][j], Stored) and rows[i][j].isdigit()
    }
    typed = {cell for row in rows for cell in row if cell.startswith("0") and not isinstance(cell, Stored)}
    columns = {j for (_, j), text in shown.items() if text in typed}
    for (i, j), text in shown.items():
        if j in columns:
            rows[i][j] = text


def _sheet_cells(content: bytes, sheet: CalamineSheet) -> Cells:
    rows = _rows(sheet)
    details = details_of(content, sheet.name)
    if details.unsaved:
        warn(
            f"The formula in cell {listing(details.unsaved)} has no stored value, and counts as missing. "
            "Open the workbook in a spreadsheet program, and save it again.",
            DataWarning,
        )
    _show_padded(rows, details.digits)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or details.merged:
        for row in rows[top + 1 : bottom + 1]:  # a label merged down a column is in each row
            row[left : left + 1] = rows[top][left : left + 1]
    return Cells.of(list(enumerate(rows, start=1)), None)


def from_workbook(content: bytes, sheet: str | int | None) -> Cells:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        sheet_of = functools.lru_cache(maxsize=1)(book.get_sheet_by_name)  # each call parses
        if sheet is None:
            sheet = _likeliest_sheet(book, sheet_of)
        elif sheet not in names and sheet not in range(len(names)):
            raise DiallelError(f"The workbook has no sheet {sheet!r}. {suggestion(sheet, names)}")
        return _sheet_cells(content, sheet_of(sheet if isinstance(sheet, str) else names[sheet]))
    except (CalamineError, zipfile.BadZipFile, ParseError) as error:
        raise DiallelError(
            f"The file is not a workbook that can be opened ({error}). Save it again, as Excel or CSV."
        ) from None
