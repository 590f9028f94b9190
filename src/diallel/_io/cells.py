"""A text file or a workbook as rows of cleaned text."""

from __future__ import annotations

import codecs
import csv
import datetime
import io
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from diallel._errors import DataWarning, DiallelError, listing, suggestion, warn
from diallel._io.columns import Stored, is_number

_MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")]
_MARKS += [(codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "mac_roman", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]
_SEPARATORS = "\t;,| "
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a")) | {0xA0: " "}


@dataclass(frozen=True)
class Cells:
    """The rows that are not blank, each with its line in the file. A workbook has no `separator`."""

    rows: list[list[str]]
    lines: list[int]
    separator: str | None

    @classmethod
    def of(cls, numbered: list[tuple[int, list[str]]], separator: str | None) -> Cells:
        filled = [(line, row) for line, row in numbered if any(row)]
        return cls([row for _, row in filled], [line for line, _ in filled], separator)


def _clean(text: str) -> str:
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def _guess_encoding(content: bytes) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked:
        return marked
    if content.count(0) > len(content) / 4:
        return "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    from charset_normalizer import from_bytes

    telling = list(dict.fromkeys(re.findall(rb"[^\r\n\t;,]*[\x80-\xff][^\r\n\t;,]*", content)))
    found = {match.encoding: match for match in from_bytes(b" ".join(telling), cp_isolation=_CODE_PAGES, threshold=1)}
    # A few accented letters fit many code pages equally well, and then the commonest is the best guess.
    score = {name: match.chaos for match in found.values() for name in match.could_be_from_charset}
    name = min(_CODE_PAGES, key=lambda name: score.get(name, 9) - 0.1 * (name == "cp1252"))
    warn(
        f"The file is not UTF-8, so it is read as {name}, which gives {listing(t.decode(name, 'replace') for t in telling[:3])}. "
        "If that is misspelled, name the code page with encoding=.",
        DataWarning,
    )
    return name


def _split(text: str, separator: str, strict: bool) -> list[tuple[int, list[str]]]:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    else:
        text = re.sub(rf'" +(?={re.escape(separator)}|\n)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    rows: list[tuple[int, list[str]]] = []
    line = 1
    try:
        for row in reader:
            rows.append((line, [cell.strip() for cell in row]))
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise DiallelError(
                f"Line {line} has a quotation mark that is not closed properly ({error}). Correct it."
            ) from None
    return rows


def _fitness(sample: str, separator: str) -> float:
    """How many rows a separator splits, discounted for each cell that still holds another one."""
    total = 0.0
    for _, row in _split(sample, separator, False):
        left = [0 if is_number(cell) else 1 if re.search("[\t;,|]", cell) else 0.25 * (" " in cell) for cell in row]
        total += (1 - sum(left) / len(row)) * (0.9 if separator == " " else 1) if len(row) > 1 else 0
    return total


def from_text(content: bytes, encoding: str | None, separator: str | None) -> Cells:
    encoding = encoding or _guess_encoding(content)
    try:
        text = re.sub(r"\r+\n|\r", "\n", _clean(content.decode(encoding))).rstrip("\0")
    except (UnicodeDecodeError, LookupError) as error:
        raise DiallelError(
            f"The file cannot be read as {encoding} ({error}). Name its code page with encoding=."
        ) from None
    if "\0" in text:
        raise DiallelError("The file is neither text nor a workbook. Save it as CSV or as Excel.")
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        text, separator = text[declared.end() - 1 :], separator or declared[1]
    if separator is not None and len(separator) != 1:
        raise DiallelError(f"sep={separator!r} must be one character; ' ' stands for any run of spaces.")
    sample = "\n".join(text.split("\n", 200)[:200])
    separator = separator or max(_SEPARATORS, key=lambda each: _fitness(sample, each))
    return Cells.of(_split(text, separator, True), separator)


def _text_of(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(int(value) if float(value).is_integer() else value)
    return value.isoformat() if isinstance(value, datetime.date) else _clean(str(value)).strip()


def _sheet_cells(sheet: Any) -> Cells:
    rows = [[_text_of(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():  # a label merged down a column is in each row
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    return Cells.of(list(enumerate(rows, start=1)), None)


def from_workbook(content: bytes, sheet: str | int | None) -> Cells:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet is not None and sheet not in names and sheet not in range(len(names)):
            raise DiallelError(f"The workbook has no sheet {sheet!r}. {suggestion(sheet, names)}")
        wanted = names if sheet is None else [names[sheet] if isinstance(sheet, int) else sheet]
        sheets = {name: _sheet_cells(book.get_sheet_by_name(name)) for name in wanted}
    except CalamineError as error:
        raise DiallelError(
            f"The file is not a workbook that can be opened ({error}). Save it again, as Excel or CSV."
        ) from None
    tables = [
        name
        for name, cells in sheets.items()
        if sum(sum(map(bool, row)) > 2 and any(map(is_number, row)) for row in cells.rows[:200]) > 1
    ]
    if len(tables) > 1:
        warn(
            f"The sheets {listing(tables)} all hold tables, and only the first is read. Choose with sheet=.",
            DataWarning,
        )
    return sheets[(tables or wanted)[0]]
