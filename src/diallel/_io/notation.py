"""How one cell writes a number, a missing value or a total."""

from __future__ import annotations

import re

NO_LABEL = {"", ".", "*", "-", "–", "—", "--", "?", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"}
NO_LABEL |= {"#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!"}
NO_NUMBER = {mark.casefold() for mark in NO_LABEL} | {"none", "n.a.", "nd", "n.d."}
# Errors as LibreOffice writes them, and as Excel does in German, French, Spanish, Portuguese, Italian and Dutch.
NO_NUMBER |= {f"err:{code}" for code in range(501, 541)} | {"#nv", "#wert!", "#bezug!", "#zahl!", "#valeur!", "#nom?"}
NO_NUMBER |= {"#nombre!", "#n/d", "#¡div/0!", "#¡valor!", "#¡ref!", "#¡num!", "#¿nombre?", "#valor!", "#nome?", "#núm!"}
NO_NUMBER |= {"#valore!", "#rif!", "#n/b", "#deel/0!", "#waarde!", "#verw!", "#naam?"}

_TOTAL = r"(?:sub-?)?totals?|sums?|means?|averages?|avg\.?|promedio|média|moyenne|mittelwert|summe|gesamt"
_TEST = r"(?:l\.?s\.?d|c\.?d|c\.?v|s\.?e\.?[md]?)\.? ?(?:at )?[(\[]?(?:[p=<. \d]*%|[p=< ]*0?\.0[15]|±)[)\]]?|lsd"
MARGIN = re.compile(rf"(?:\S+ ){{0,2}}(?:{_TOTAL}):?|(?:{_TOTAL})[ :]+(?:of |for )?\S+|{_TEST}", re.IGNORECASE)
"""What heads a row or a column of totals or means."""
STATISTIC = re.compile(r"(c\.?[dv]|s\.?[de]\.?[md]?|std|min(imum)?|max(imum)?|range|median|n|count)\.?", re.IGNORECASE)
"""What may head a row below a margin, but elsewhere could be a parent."""


def _notation(decimal: str, thousands: str) -> re.Pattern[str]:
    point = re.escape(decimal)
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’\u202f]\d{{3}})+"
    digits = rf"(?:(?:{grouped}|\d+)(?:{point}\d*)?|{point}\d+)"
    return re.compile(rf"[-+−]?(?:{digits}(?:[eE][-+]?\d+|[ \u202f]?%)?|[Ii]nf)", re.ASCII)


NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}
_EITHER = re.compile("|".join(each.pattern for each in NOTATIONS.values()), re.ASCII)
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，＋－％", "0123456789.,+-%")
_ORNAMENT = {decimal: re.compile(rf"[^-+\w{decimal}]") for decimal in NOTATIONS}


class Stored(str):
    """The text of a number that a workbook stores as a number, so that its notation is known."""


def _narrow(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_FULL_WIDTH)


def is_number(cell: str) -> bool:
    return _EITHER.fullmatch(_narrow(cell)) is not None


def value_of(cell: str, decimal: str) -> float | None:
    if isinstance(cell, Stored):
        return float(cell)
    cell = _narrow(cell)
    if not NOTATIONS[decimal].fullmatch(cell):
        return None
    return float(_ORNAMENT[decimal].sub("", cell.replace("−", "-")).replace(decimal, "."))


def rough_value(cell: str) -> float | None:
    """A cell's value before its column's notation is known."""
    value = value_of(cell, ".")
    return value_of(cell, ",") if value is None else value
