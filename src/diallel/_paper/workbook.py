"""A report as a workbook. Numbers keep every digit; rounding and significance marks are only their format."""

from __future__ import annotations

import io
import itertools
import math
import re
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.drawing.image import Image
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.pagebreak import Break

from diallel._paper.document import HOW_TO_READ, Document, column_decimals, decimals_of, label_columns, visible
from diallel._paper.parts import COUNT

_BOLD = Font(name="Calibri", bold=True)
_TITLE = Font(name="Calibri", bold=True, size=13)
_SMALL = Font(name="Calibri", size=9)
_WRAPPED = Alignment(wrap_text=True, vertical="top")
_RIGHT = Alignment(horizontal="right")
_QUANTITIES = {
    "mean_sq": "mean square",
    "sum_sq": "sum of squares",
    "std_err": "standard error",
    "pvalue": "P",
    "df_denom": "denominator df",
    "percent": "per cent",
    "ci_lower": "lower 95% limit",
    "ci_upper": "upper 95% limit",
}
_PIXELS = 80


def _text(sheet: Any, row: int, column: int, text: object, font: Font | None = None) -> Any:
    """A cell that is text whatever it holds: =1+1 is no formula, #N/A no error, and _x0041_ no escape."""
    cell = sheet.cell(row, column, re.sub("_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", visible(text)))
    cell.data_type = "s"
    if cell.value.startswith(("=", "+", "-", "@", "#")):
        cell.quotePrefix = True
    if font:
        cell.font = font
    return cell


def _paragraph(sheet: Any, row: int, column: int, text: str, width: float, font: Font | None = None) -> None:
    _text(sheet, row, column, text, font).alignment = _WRAPPED
    lines = sum(math.ceil(1.1 * len(line) / width) or 1 for line in text.split("\n"))
    sheet.row_dimensions[row].height = min(15 * lines, 409)


def _sheet(book: Workbook, name: str, title: str, landscape: bool = False) -> Any:
    sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]']", " ", visible(name))[:31].strip())
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.fitToHeight = 0
    sheet.page_setup.orientation = "landscape" if landscape else "portrait"
    _text(sheet, 1, 1, title, _TITLE)
    return sheet


def _about(book: Workbook, document: Document) -> None:
    sheet = _sheet(book, "About", document.title)
    rows = itertools.count(3)
    sheet.column_dimensions["A"].width = 16
    sheet.column_dimensions["B"].width = 110
    sections = [
        ("Findings", [HOW_TO_READ] if document.findings else []),
        *document.findings.items(),
        ("Warnings", document.warnings),
        ("Columns", ["{}: {}, since {} ({})".format(*row) for row in document.columns[1:]]),
        ("Methods", document.methods),
        ("Tables", [f"{k}. {title}" for k, title in enumerate(document.tables, 1)]),
        ("Plots", [f"{each.title}: {each.trait}. {each.caption}" for each in document.pictures]),
        ("References", document.references),
        *((key, [text]) for key, text in document.facts.items()),
        *document.closing_lists().items(),
    ]
    for heading, items in sections:
        for k, (text, row) in enumerate(zip(items, rows, strict=False)):
            if k == 0:
                _text(sheet, row, 1, heading, _BOLD).alignment = _WRAPPED
            _paragraph(sheet, row, 2, text, 110)


def _format(quantity: str, value: float, decimals: int | None, mark: str | None) -> str:
    if quantity == "pvalue":
        return "0.0000" if value >= 1e-4 else "0.0E+00"
    text = "0.000E+00" if decimals is None else f"{0:.{decimals}f}"
    if mark is None:
        return text
    return text + (f'"{mark}"' if mark else "") + "_*" * (3 - len(mark))


def _numbers(sheet: Any, column: int, table: pd.DataFrame, trait: str, quantity: str) -> None:
    own = table[trait]
    shown = table.attrs["shown"]
    is_main = quantity == next(name for name in shown if name != "df")
    in_its_unit = is_main or (quantity == "std_err" and "percent" not in shown)
    decimals = column_decimals(table, trait) if in_its_unit else decimals_of(own[quantity].abs())
    if quantity == "df":
        decimals = int((own["df"].dropna() % 1 != 0).any())
    marks = own["mark"] if is_main and "mark" in own else [None] * len(own)
    for row, (value, mark) in enumerate(zip(own[quantity].to_numpy(dtype=float), marks, strict=True), 5):
        if np.isfinite(value):
            digits = 0 if table.index[row - 5] == COUNT else decimals
            sheet.cell(row, column, float(value)).number_format = _format(quantity, value, digits, mark)


def _table(book: Workbook, number: int, title: str, table: pd.DataFrame) -> None:
    """Each quantity is a block of columns, one for each trait. The first blocks are the table of the paper."""
    order = list(dict.fromkeys([*table.attrs["shown"], *table.columns.get_level_values(1)]))
    keys = sorted((key for key in table.columns if key[1] != "mark"), key=lambda key: order.index(key[1]))
    name = f"{number} {title.replace('over the', 'vs').split(' and critical')[0]}"
    sheet = _sheet(book, name, f"Table {number}. {title}", len(keys) > 6)
    labels = label_columns(table)
    widths = [min(column.width, 50) + 1 for column in labels]
    for k, column in enumerate(labels, 1):
        for row, text in enumerate([column.heading, *column.texts], 4):
            _text(sheet, row, k, text, _BOLD if row == 4 else None)
    for k, (trait, quantity) in enumerate(keys):
        place = len(labels) + k + 1
        if k == 0 or keys[k - 1][1] != quantity:
            _text(sheet, 3, place, _QUANTITIES.get(quantity, quantity), _BOLD).alignment = _RIGHT
        _text(sheet, 4, place, trait, _BOLD).alignment = _RIGHT
        _numbers(sheet, place, table, trait, quantity)
        widths.append(max(len(visible(trait)) + 2, 8 if quantity == "df" else 15))
    for k, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(k)].width = width
        for row in (2, 4, len(table) + 4):
            sheet.cell(row, k).border = Border(bottom=Side("thin"))
    span = max(min(len(widths), 8), 5)
    for row, note in enumerate(table.attrs["notes"], len(table) + 6):
        _paragraph(sheet, row, 1, note, 1.15 * sum([*widths, 9, 9, 9][:span]), _SMALL)
        sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=span)
    sheet.freeze_panes = sheet.cell(5, len(labels) + 1).coordinate
    sheet.print_title_rows = "3:4"


def _plots(book: Workbook, document: Document) -> None:
    """Two abreast, and four to a printed page."""
    sheet = _sheet(book, "Plots", "Plots")
    row = 3
    for trait, group in itertools.groupby(document.pictures, lambda picture: picture.trait):
        pictures = list(group)
        for k in range(0, len(pictures), 2):
            if k % 4 == 0:
                if row > 3:
                    sheet.row_breaks.append(Break(row - 1))
                _text(sheet, row, 1, trait, _BOLD)
                row += 1
            pair = pictures[k : k + 2]
            for picture, column in zip(pair, "AB", strict=False):
                image = Image(io.BytesIO(picture.png))
                image.width, image.height = (_PIXELS * inches for inches in picture.size)
                sheet.add_image(image, f"{column}{row}")
                sheet.column_dimensions[column].width = 72
            # Two rows share the height, since one can have only 409 points.
            for each in (row, row + 1):
                sheet.row_dimensions[each].height = 0.39 * _PIXELS * max(picture.size[1] for picture in pair)
            row += 2


def write(document: Document) -> bytes:
    book = Workbook()
    file = io.BytesIO()
    book.remove(book.active)
    book.properties.creator = "diallel"
    _about(book, document)
    for number, (title, table) in enumerate(document.tables.items(), 1):
        _table(book, number, title, table)
    if document.pictures:
        _plots(book, document)
    book.save(file)
    return file.getvalue()
