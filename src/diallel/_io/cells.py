"""A text file as rows of cleaned text."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
from dataclasses import dataclass

from diallel._errors import DataWarning, DiallelError, listing, warn
from diallel._io.notation import NO_LABEL, is_number

_MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")]
_MARKS += [(codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "mac_roman", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "cp950"]
_SEPARATORS = "\t;,| "
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a\f]")
_RULE = re.compile(r"[-=_+|: ]*[-=_]{3}[-=_+|: ]*")
SAMPLE_LINES = 200

Row = tuple[int, list[str]]
"""The cells of a row, after its line in the file."""


def is_blank(row: list[str]) -> bool:
    """Whether a row holds nothing, or only a ruled line."""
    return all(cell in NO_LABEL or _RULE.fullmatch(cell) for cell in row)


@dataclass(frozen=True)
class Cells:
    """The rows that are not blank, each with its line in the file. A workbook has no `separator`."""

    rows: list[list[str]]
    lines: list[int]
    separator: str | None
    quoted: frozenset[int] = frozenset()
    """Which of the first lines start with a quotation mark."""

    @classmethod
    def of(cls, numbered: list[Row], separator: str | None, quoted: frozenset[int] = frozenset()) -> Cells:
        filled = [(line, row) for line, row in numbered if not is_blank(row)]
        return cls([row for _, row in filled], [line for line, _ in filled], separator, quoted)


def clean(text: str) -> str:
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text).replace("\xa0", " "))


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


def split(text: str, separator: str, strict: bool) -> list[Row]:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    else:
        text = re.sub(rf'" +(?={re.escape(separator)}|\n)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    rows: list[Row] = []
    line = 1
    try:
        for row in reader:
            if strict and reader.line_num > line and any(c.startswith(separator) and "\n" in c for c in row):
                raise csv.Error("it runs into the next line")
            rows.append((line, [cell.strip() for cell in row]))
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise DiallelError(
                f"Line {line} has a quotation mark that is not closed properly ({error}). Correct it; "
                "if it is a ditto mark, write the value in its place."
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
    for _, row in split(sample, separator, False):
        if len(row) > 1:
            total += (1 - sum(map(_unsplit, row)) / len(row)) * weight
    return total


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    """The file's cleaned text, in UTF-8 and with one kind of line end."""
    plain = encoding in (None, "utf-8") and content.isascii() and not any(code in content for code in b"\0\x1a\f")
    try:
        content = content if plain else clean(content.decode(encoding) if encoding else _decode(content)).encode()
    except (UnicodeError, LookupError) as error:
        raise DiallelError(f"The file's text cannot be read ({error}). Name its code page with encoding=.") from None
    while b"\r" in content and b"\r\n" in content:  # one byte is far quicker to look for
        content = content.replace(b"\r\n", b"\n")
    content = content.replace(b"\r", b"\n").rstrip(b"\0")
    if b"\0" in content:
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise DiallelError(f"Line {line} holds a NUL byte: the file is damaged, or not text. Save it as CSV or Excel.")
    return content


def first_lines(content: bytes, count: int) -> bytes:
    end = 0
    for _ in range(count):
        end = content.find(b"\n", end) + 1
        if not end:
            return content
    return content[:end]


def with_separator(content: bytes, separator: str | None) -> tuple[bytes, str]:
    """The text without a line that declares its separator; and the separator that is given, declared or likeliest."""
    declared = re.match(rb'"?sep=(.)"?[,;\t]*\n', content)
    if declared:
        content = content[declared.end() - 1 :]
        separator = separator or declared[1].decode()
    if separator is not None and len(separator) != 1:
        raise DiallelError(f"sep={separator!r} must be one character; ' ' stands for any run of spaces.")
    lines = first_lines(content, SAMPLE_LINES).decode().split("\n")
    sample = "\n".join(line[:500] for line in lines)
    return content, separator or max(_SEPARATORS, key=lambda each: _fitness(sample, each))


def from_text(content: bytes, separator: str) -> Cells:
    start = first_lines(content, SAMPLE_LINES).split(b"\n")
    quoted = frozenset(line for line, text in enumerate(start, start=1) if text.startswith(b'"'))
    return Cells.of(split(content.decode(), separator, True), separator, quoted)
