"""A text file or a workbook as rows of cleaned text."""

from __future__ import annotations

import codecs
import csv
import datetime
import io
import re
import unicodedata
from dataclasses import dataclass
from typing import TYPE_CHECKING

from diallel._errors import DataWarning, DiallelError, listing, suggestion, warn
from diallel._io.columns import NO_LABEL, Stored, is_number

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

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
        filled = [(line, row) for line, row in numbered if not NO_LABEL.issuperset(row)]
        return cls([row for _, row in filled], [line for line, _ in filled], separator)


def _clean(text: str) -> str:
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE))


def _unicode_encoding(content: bytes) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked:
        return marked
    if content.count(0) <= len(content) / 4:
        return "utf-8"
    return "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"


def _code_page(words: bytes) -> str:
    """The likeliest code page of some words that are not ASCII."""
    western = words.decode("cp1252", "replace")
    # A few accented letters among plain ones fit many code pages, and then the commonest is the best guess.
    if not re.search(r"[^\x00-\x7f]{3}|[^\x00-\x7fÀ-ÿŠšŽžŒœ°±²³µ‘’“”–—€£\xa0]", western):
        return "cp1252"
    from charset_normalizer import from_bytes

    scores: dict[str, float] = {}
    for match in from_bytes(words, cp_isolation=_CODE_PAGES, threshold=1):
        score = match.chaos
        if re.search("[ｦ-ﾟ]", str(match)):  # half-width kana are what Chinese and Korean look like read as Japanese
            score += 1
        scores.update(dict.fromkeys(match.could_be_from_charset, score))
    return min(_CODE_PAGES, key=lambda name: scores.get(name, 9))


def _decode(content: bytes) -> str:
    """Text in Unicode, or in a guessed code page; or in both, as when files were pasted together."""
    encoding = _unicode_encoding(content)
    text = content.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    stray = re.compile("[\udc80-\udcff]+")
    if not stray.search(text):
        return text
    words = dict.fromkeys(word for word in re.split(r"[\r\n\t;,]", text) if stray.search(word))
    raw = [word.encode("utf-8", "surrogateescape") for word in words]
    mostly_utf8 = len(re.findall("[\x80-\ud7ff]", text)) > sum(map(len, stray.findall(text)))
    name = "cp1252" if mostly_utf8 else _code_page(b" ".join(raw))
    warn(
        f"The file is not UTF-8, so {listing((word.decode(name, 'replace') for word in raw), 3)} is read as {name}. "
        "If that is misspelled, name the code page with encoding=.",
        DataWarning,
    )
    if name != "cp1252":
        return content.decode(name)
    return stray.sub(lambda match: match[0].encode("utf-8", "surrogateescape").decode(name), text)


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


def _unsplit(cell: str) -> float:
    """How strongly a cell suggests that it is several. A space is weak evidence, since labels hold spaces too."""
    if is_number(cell):
        return 0.0
    if re.search("[\t;,|]", cell):
        return 1.0
    if " " in cell:
        return 0.25
    return 0.0


def _fitness(sample: str, separator: str) -> float:
    """How many rows a separator splits, discounted for each cell that still holds another one."""
    weight = 0.9 if separator == " " else 1.0
    total = 0.0
    for _, row in _split(sample, separator, False):
        if len(row) > 1:
            total += (1 - sum(map(_unsplit, row)) / len(row)) * weight
    return total


def from_text(content: bytes, encoding: str | None, separator: str | None) -> Cells:
    try:
        text = content.decode(encoding) if encoding else _decode(content)
    except (UnicodeDecodeError, LookupError) as error:
        raise DiallelError(f"The file's text cannot be read ({error}). Name its code page with encoding=.") from None
    text = re.sub(r"\r+\n|\r", "\n", _clean(text)).rstrip("\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DiallelError(f"Line {line} holds a NUL byte: the file is damaged, or not text. Save it as CSV or Excel.")
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        text, separator = text[declared.end() - 1 :], separator or declared[1]
    if separator is not None and len(separator) != 1:
        raise DiallelError(f"sep={separator!r} must be one character; ' ' stands for any run of spaces.")
    sample = "\n".join(text.split("\n", 200)[:200])
    separator = separator or max(_SEPARATORS, key=lambda each: _fitness(sample, each))
    return Cells.of(_split(text, separator, True), separator)


def _text_of(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(int(value) if float(value).is_integer() else value)
    return value.isoformat() if isinstance(value, datetime.date) else _clean(str(value)).strip()


def _sheet_cells(sheet: CalamineSheet) -> Cells:
    rows = [[_text_of(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():  # a label merged down a column is in each row
        for row in rows[top + 1 : bottom + 1]:
            row[left : left + 1] = rows[top][left : left + 1]
    return Cells.of(list(enumerate(rows, start=1)), None)


def _holds_table(cells: Cells) -> bool:
    """Whether at least two of the first rows have three or more cells, with a number among them."""
    data = [row for row in cells.rows[:200] if sum(map(bool, row)) > 2 and any(map(is_number, row))]
    return len(data) > 1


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
    tables = [name for name, cells in sheets.items() if _holds_table(cells)]
    if len(tables) > 1:
        warn(
            f"The sheets {listing(tables)} all hold tables, and only the first is read. Choose with sheet=.",
            DataWarning,
        )
    return sheets[tables[0] if tables else wanted[0]]
