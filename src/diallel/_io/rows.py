"""The rows below the header: which hold data, and whether they match the names."""

from __future__ import annotations

import re
from collections.abc import Sequence

from diallel._errors import DataWarning, DiallelError, listing, warn
from diallel._io.cells import Cells, Row
from diallel._io.header import HEAD_ROWS, Header, filled, has_number, recurs
from diallel._io.notation import is_number


def _wording(row: Sequence[str]) -> str:
    """A row's words without its digits, which is what the titles of all pages share."""
    return " ".join(re.sub(r"\d+", "", " ".join(row)).split())


def _titles(cells: Cells, header: Header) -> list[list[str]]:
    """The rows above the header; or none if they are another table, whose rows may be worded like this one's."""
    above = [row for row in cells.rows[: header.start] if any(cell and not is_number(cell) for cell in row)]
    patterns = [list(map(is_number, row)) for row in cells.rows[header.stop : header.stop + 1]]
    alike = sum(has_number(row) and list(map(is_number, row)) in patterns for row in above)
    return [] if alike > 1 else above


class Remarks:
    """Tells the rows of data from repeats of the header, titles of pages, units and comments."""

    def __init__(self, cells: Cells, header: Header) -> None:
        self.repeats = cells.rows[header.start : header.stop]
        self._width = len(header.names)
        self.titles = _titles(cells, header)
        self._wordings = {row[0]: _wording(row) for row in self.titles}
        self._units = self._line_of_units(cells, header) if self.repeats else None

    def _line_of_units(self, cells: Cells, header: Header) -> int | None:
        body = cells.rows[header.stop : HEAD_ROWS]
        if len(body) <= 6 or has_number(body[0]) or recurs(body[0], body):
            return None
        for k, cell in enumerate(body[0]):
            if re.search(r"[a-z%]", cell) and all(k < len(row) and is_number(row[k]) for row in body[1:6]):
                return cells.lines[header.stop]
        return None

    def _is_remark(self, line: int, row: list[str]) -> bool:
        if line == self._units or (row[0] in self._wordings and self._wordings[row[0]] == _wording(row)):
            return True
        lone = row[0] and not any(row[1:]) and not is_number(row[0])
        comment = row[0].startswith("# ") or (row[0] == "#" and len(row) != self._width)
        return self._width > 2 and bool(comment or (lone and (" " in row[0] or len(row) == 1)))

    def sift(self, body: Sequence[Row]) -> tuple[list[Row], list[Row]]:
        """The rows of data, and the remarks. Repeats of the header are neither."""
        data: list[Row] = []
        remarks: list[Row] = []
        for line, row in body:
            if row not in self.repeats:
                (remarks if self._is_remark(line, row) else data).append((line, row))
        return data, remarks


def report_remarks(remarks: Sequence[Row]) -> None:
    if remarks:
        lines = [line for line, _ in remarks]
        first = filter(None, remarks[0][1])
        warn(f"Line {listing(lines)} holds no data, and is left out: {listing(first)}.", DataWarning)


def _has_row_labels(names: list[str], body: Sequence[Row], cells: Cells) -> bool:
    """Whether a header is one name short because the first column has none, as R writes it."""
    if {len(row) for _, row in body} != {len(names) + 1} or not any(row[-1] for _, row in body):
        return False
    first = [row[0] for _, row in body]
    if len(set(first)) < len(first):
        return False
    if set(first) == set(names):
        return True
    numbered = all(label.isdecimal() for label in first)
    # With commas, unquoted decimal commas look the same, and leave digits in the last two fields.
    split_number = cells.separator == "," and all((row[-2] + row[-1]).lstrip("-").isdigit() for _, row in body)
    if body[0][0] in cells.quoted and (numbered or cells.separator != ","):
        return True
    if split_number or (cells.separator == "," and not numbered):
        return False
    warn(
        f"The header has one name fewer than the rows have fields. The first column ({listing(first, 2)}) is taken "
        f"for row labels, so that {names[0]!r} holds {listing([row[1] for _, row in body], 2)}. "
        "If it is another column that lacks its name, the names are shifted: add it to the file.",
        DataWarning,
    )
    return True


def aligned(names: list[str], body: Sequence[Row], cells: Cells) -> list[str]:
    """The names, checked against the rows' lengths."""
    if _has_row_labels(names, body, cells):
        return ["", *names]
    for line, row in body:
        if filled(row[len(names) :]) or (cells.separator == " " and len(row) < len(names)):
            raise DiallelError(
                f"Line {line} has {len(row)} fields, and the header has {len(names)}. Look for a missing name or "
                "value, or for a separator inside a label or a number, which then needs quotation marks."
            )
    named = max(k + 1 for k, name in enumerate(names) if name)
    short = [line for line, row in body if len(row) < named]
    if short:
        warn(f"Line {listing(short)} has fewer fields than the header; the last columns count as missing.", DataWarning)
    return names
