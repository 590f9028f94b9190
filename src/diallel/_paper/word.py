"""A report as a Word file, with tables ruled as journals rule them."""

from __future__ import annotations

import copy
import io
from collections.abc import Sequence
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Cm, Inches, Pt, RGBColor

from diallel._paper.document import HOW_TO_READ, PAGE_WIDTH, Column, Document, footnotes, panels, visible

_TEXT_CM = 17.0
_ONE_PAGE = 40
_SPACE = "\u2007"


def _xml(text: str) -> Any:
    name, _, rest = text.partition(" ")
    return parse_xml(f"{name} {nsdecls('w')} {rest}")


def _styles(file: Any) -> None:
    file.styles["Normal"].font.name = "Arial"
    file.styles["Normal"].font.size = Pt(10)
    for name, size in (("Title", 18), ("Heading 1", 13), ("Heading 2", 11), ("Caption", 10)):
        file.styles[name].font.size = Pt(size)
        file.styles[name].font.color.rgb = RGBColor(0, 0, 0)
    caption = file.styles["Caption"].paragraph_format
    caption.keep_with_next = True
    caption.space_before = Pt(14)
    caption.space_after = Pt(4)
    for name, size in (("Cell", 9), ("Footnote", 8)):
        style = file.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style = file.styles["Normal"]
        style.font.size = Pt(size)
        layout = style.paragraph_format
        layout.space_before = Pt(1)
        layout.space_after = Pt(1)
        layout.line_spacing = 1


def _table(file: Any, labels: list[Column], numbers: list[Column]) -> None:
    columns = [*labels, *numbers]
    table = file.add_table(2, len(columns))
    table.autofit = False
    rule = 'w:val="single" w:sz="8"'
    table._tbl.tblPr.find(qn("w:tblLayout")).addprevious(
        _xml(f"<w:tblBorders ><w:top {rule}/><w:bottom {rule}/></w:tblBorders>")
    )
    unit = min(_TEXT_CM / sum(column.width for column in columns), 1.15 * _TEXT_CM / PAGE_WIDTH)
    for k, column in enumerate(columns):
        table.columns[k].width = Cm(unit * column.width)
        for row in table.rows:
            cell = row.cells[k]
            cell.width = table.columns[k].width
            paragraph = cell.paragraphs[0]
            paragraph.style = file.styles["Cell"]
            paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if k < len(labels) else WD_ALIGN_PARAGRAPH.RIGHT
            paragraph.paragraph_format.keep_with_next = row._index == 0 or len(column.texts) <= _ONE_PAGE
            paragraph.add_run()
        head = table.cell(0, k)
        run = head.paragraphs[0].runs[0]
        run.text = column.heading + (3 * _SPACE if column.marks else "")
        run.bold = True
        head._tc.tcPr.append(_xml('<w:tcBorders ><w:bottom w:val="single" w:sz="4"/></w:tcBorders>'))
    table.rows[0]._tr.get_or_add_trPr().append(_xml("<w:tblHeader />"))
    # Copying one formatted row is many times as quick as formatting each cell.
    pattern = table.rows[1]._tr
    pattern.get_or_add_trPr().append(_xml("<w:cantSplit />"))
    table._tbl.remove(pattern)
    for texts in zip(*map(_texts, columns), strict=True):
        row = copy.deepcopy(pattern)
        for run, text in zip(list(row.iter(qn("w:r"))), texts, strict=True):
            run.add_t(text)
        table._tbl.append(row)


def _texts(column: Column) -> list[str]:
    """Figure spaces, as wide as a mark, keep the digits in line."""
    if column.marks is None:
        return list(column.texts)
    return [text + mark.ljust(3, _SPACE) for text, mark in zip(column.texts, column.marks, strict=True)]


def _list(file: Any, heading: str, items: Sequence[str], level: int = 1) -> None:
    if items:
        file.add_heading(visible(heading), level)
    for item in items:
        file.add_paragraph(visible(item), "List Bullet")


def _appendix(file: Any, document: Document) -> None:
    file.add_heading("Appendix")
    for key, text in document.facts.items():
        paragraph = file.add_paragraph()
        paragraph.paragraph_format.space_after = Pt(2)
        paragraph.add_run(f"{key}: ").bold = True
        paragraph.add_run(visible(text))
    for heading, items in document.closing_lists().items():
        _list(file, heading, items, 2)


def write(document: Document) -> bytes:
    file = docx.Document()
    content = io.BytesIO()
    file.core_properties.author = "diallel"
    file.core_properties.comments = ""
    page = file.sections[0]
    page.page_width = Cm(21)
    page.page_height = Cm(29.7)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm((21 - _TEXT_CM) / 2)
    _styles(file)
    file.add_heading(visible(document.title), 0)
    if document.findings:
        file.add_heading("Findings")
        file.add_paragraph(HOW_TO_READ, "Footnote")
    for trait, paragraphs in document.findings.items():
        _list(file, trait, paragraphs, 2)
    _list(file, "Warnings", document.warnings)
    if document.columns:
        file.add_heading("Columns")
        _table(
            file, [Column(head, list(map(visible, texts))) for head, *texts in zip(*document.columns, strict=True)], []
        )
    file.add_heading("Methods")
    for text in document.methods:
        file.add_paragraph(visible(text))
    file.add_heading("Tables")
    for number, (title, table) in enumerate(document.tables.items(), 1):
        for k, panel in enumerate(panels(table, PAGE_WIDTH)):
            file.add_paragraph(visible(f"Table {number}{', continued' if k else ''}. {title}"), "Caption")
            _table(file, *panel)
        for note in footnotes(table):
            file.add_paragraph(visible(note), "Footnote")
    if document.pictures:
        file.add_heading("Figures")
    for number, picture in enumerate(document.pictures, 1):
        file.add_paragraph(visible(f"Figure {number}. {picture.title}: {picture.trait}"), "Caption")
        file.add_picture(io.BytesIO(picture.png), Inches(0.9 * picture.size[0]))
        file.paragraphs[-1].paragraph_format.keep_with_next = True
        file.add_paragraph(visible(picture.caption), "Footnote")
    _list(file, "References", document.references)
    _appendix(file, document)
    file.save(content)
    return content.getvalue()
