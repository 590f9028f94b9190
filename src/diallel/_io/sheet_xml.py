"""What a workbook's XML says of its cells, and calamine does not pass on."""

from __future__ import annotations

import io
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree

Place = tuple[int, int]  # row and column, from 0


@dataclass
class Details:
    merged: list[tuple[Place, Place]] = field(default_factory=list)
    unsaved: list[str] = field(default_factory=list)
    """The addresses of formulas whose values were never stored."""
    digits: dict[Place, int] = field(default_factory=dict)
    """How many digits a cell shows, where its format is like 000."""


def _attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    """An attribute, in whichever namespace."""
    return next((value for key, value in element.items() if key.rpartition("}")[2] == name), default)


def _place(address: str) -> Place:
    letters = address.rstrip("0123456789")
    column = sum((ord(letter) - 64) * 26**k for k, letter in enumerate(reversed(letters)))
    return int(address[len(letters) :]) - 1, column - 1


def _padding_styles(archive: zipfile.ZipFile) -> dict[str, int]:
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {each.get("numFmtId"): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
    used = [codes.get(each.get("numFmtId"), "") for each in styles.iterfind("{*}cellXfs/{*}xf")]
    return {str(k): len(code) for k, code in enumerate(used) if re.fullmatch("00+", code)}


def _excel(archive: zipfile.ZipFile, name: str) -> Details:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    link = {each.get("name"): _attribute(each, "id") for each in sheets}[name]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {each.get("Id"): each.get("Target", "") for each in links}[link]
    xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    details = Details()
    styles = _padding_styles(archive)
    if not styles and not re.search(rb"<(\w+:)?f[ >/]", xml):
        return details
    for _, cell in ElementTree.iterparse(io.BytesIO(xml)):
        if cell.tag.endswith("}c") and (address := cell.get("r")):
            if cell.find("{*}f") is not None and not cell.findtext("{*}v") and cell.get("t", "n") == "n":
                details.unsaved.append(address)
            if cell.get("s") in styles:
                details.digits[_place(address)] = styles[cell.attrib["s"]]
        elif cell.tag.endswith("}row"):
            cell.clear()
    return details


def _open_document(archive: zipfile.ZipFile, name: str) -> Details:
    details = Details()
    xml = archive.read("content.xml")
    if b"-spanned" not in xml:
        return details
    tables = {_attribute(each, "name"): each for each in ElementTree.fromstring(xml).iterfind(".//{*}table")}
    top = 0
    for row in tables[name].iterfind(".//{*}table-row"):
        left = 0
        for cell in row:
            down, across = (int(_attribute(cell, f"number-{way}-spanned", "1")) for way in ("rows", "columns"))
            repeats = int(_attribute(cell, "number-columns-repeated", "1"))
            if down > 1 or across > 1:
                details.merged += [((top, k), (top + down - 1, k + across - 1)) for k in range(left, left + repeats)]
            left += repeats
        top += int(_attribute(row, "number-rows-repeated", "1"))
    return details


def details_of(content: bytes, name: str) -> Details:
    """The details of one sheet of an .xlsx or .ods file. The binary formats give none."""
    if not content.startswith(b"PK"):
        return Details()
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return _excel(archive, name)
        return _open_document(archive, name) if "content.xml" in archive.namelist() else Details()
