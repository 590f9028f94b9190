"""A report as one HTML page, which has no script and loads nothing."""

from __future__ import annotations

import base64
import html
import itertools
from collections.abc import Iterable, Sequence

import pandas as pd

from diallel._paper.document import HOW_TO_READ, PAGE_WIDTH, Column, Document, footnotes, panels, visible
from diallel._paper.figures import DPI, Picture

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white; max-width: 64rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { font-size: 1.25rem; margin-top: 2rem; border-bottom: 1px solid #ccc }
h3 { font-size: 1rem; margin: 1.5rem 0 .4rem }
ul { margin: .4rem 0 }
a { color: #0b5c94 }
nav ol { columns: 20rem; margin: .5rem 0 }
dl { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: .2rem 1.2rem }
dt { font-weight: 600 }
dd { margin: 0; white-space: pre-line }
#warnings + ul { border-left: 4px solid #e69f00; background: #fff8e8; padding: .6rem 1rem .6rem 2rem }
.scroll { overflow: auto; max-height: 85vh; width: fit-content; max-width: 100%; border-block: 2px solid;
  margin-bottom: .6rem }
table { border-collapse: separate; border-spacing: 0; font-variant-numeric: tabular-nums; font-size: .92rem }
th, td { padding: .12rem .7rem; text-align: right; white-space: nowrap }
thead th { position: sticky; top: 0; background: white; border-bottom: 1px solid }
tbody th { font-weight: normal }
tbody th, .label { text-align: left }
tbody tr:nth-child(even) { background: #f4f6f8 }
.words th, .words td { text-align: left; white-space: normal }
.words th { font-weight: bold }
.marked { padding-right: 2.1em }
td span { display: inline-block; width: 1.4em; text-align: left }
.note { font-size: .82rem; color: #444; margin: .25rem 0 }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); gap: 1rem }
img { width: 100%; height: auto }
figure { margin: 0; break-inside: avoid }
@media print {
  body { font-size: 10pt; margin: 0; padding: 0 }
  table { font-size: 8.5pt }
  th, td { padding: .1rem .45rem }
  th { white-space: normal; overflow-wrap: anywhere }
  thead th { position: static }
  .scroll { overflow: visible; max-height: none }
  .plots { grid-template-columns: 1fr 1fr }
  nav { display: none }
  h2, h3, .more { break-after: avoid }
  .scroll:not(:has(tr:nth-child(30))) { break-inside: avoid }
}
"""


def _tag(name: str, text: object, attributes: str = "") -> str:
    return f"<{name}{attributes}>{html.escape(visible(text))}</{name}>"


def _cells(column: Column) -> Iterable[str]:
    if column.marks is None:
        return (f"<td>{text}</td>" for text in column.texts)
    return (f"<td>{text}<span>{mark}</span></td>" for text, mark in zip(column.texts, column.marks, strict=True))


def _panel(number: int, labels: list[Column], columns: list[Column]) -> list[str]:
    head = [_tag("th", column.heading, ' scope="col" class="label"') for column in labels]
    head += [_tag("th", each.heading, ' scope="col"' + (' class="marked"' if each.marks else "")) for each in columns]
    cells = [[_tag("th", text, ' scope="row"') for text in column.texts] for column in labels]
    return [
        f'<div class="scroll" tabindex="0"><table aria-labelledby="table-{number}">',
        f"<thead><tr>{''.join(head)}</tr></thead><tbody>",
        *(f"<tr>{''.join(row)}</tr>" for row in zip(*cells, *map(_cells, columns), strict=True)),
        "</tbody></table></div>",
    ]


def _table(number: int, title: str, table: pd.DataFrame) -> list[str]:
    """In panels that each fit a printed page."""
    return [
        _tag("h3", f"Table {number}. {title}", f' id="table-{number}"'),
        *(
            line
            for k, panel in enumerate(panels(table, PAGE_WIDTH))
            for line in [*['<p class="note more">Continued, with more traits</p>'] * bool(k), *_panel(number, *panel)]
        ),
        *(_tag("p", note, ' class="note"') for note in footnotes(table)),
    ]


def _list(heading: str, items: Sequence[str], level: str = "h2", attributes: str = "") -> list[str]:
    return [_tag(level, heading, attributes), "<ul>", *(_tag("li", item) for item in items), "</ul>"] if items else []


def _columns(document: Document) -> list[str]:
    rows = [
        f"<tr>{''.join(_tag('td' if k else 'th', text) for text in row)}</tr>" for k, row in enumerate(document.columns)
    ]
    return ['<h2>Columns</h2><table class="words">', *rows, "</table>"] if rows else []


def _figure(number: int, picture: Picture) -> str:
    title = f"{picture.title}: {picture.trait}"
    (width, height) = picture.size
    source = "data:image/png;base64," + base64.b64encode(picture.png).decode()
    size = f'width="{width * DPI:.0f}" height="{height * DPI:.0f}"'
    caption = f"{_tag('strong', f'Figure {number}. {title}.')} {html.escape(visible(picture.caption))}"
    image = f'<img alt="{html.escape(visible(title))}" {size} src="{source}">'
    return f'<figure>{image}<figcaption class="note">{caption}</figcaption></figure>'


def write(document: Document) -> bytes:
    links = [_tag("a", title, f' href="#table-{k}"') for k, title in enumerate(document.tables, 1)]
    lines = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tag('title', document.title)}<style>{_STYLE}</style></head><body>",
        _tag("h1", document.title),
    ]
    if document.findings:
        lines += ["<h2>Findings</h2>", _tag("p", HOW_TO_READ, ' class="note"')]
    for trait, paragraphs in document.findings.items():
        lines += _list(trait, paragraphs, "h3")
    lines += _list("Warnings", document.warnings, attributes=' id="warnings"')
    lines += [*_columns(document), "<h2>Methods</h2>", *(_tag("p", text) for text in document.methods)]
    lines += ["<h2>Tables</h2>", f"<nav><ol>{''.join(f'<li>{link}</li>' for link in links)}</ol></nav>"]
    for number, (title, table) in enumerate(document.tables.items(), 1):
        lines += _table(number, title, table)
    if document.pictures:
        lines += ['<h2 id="plots">Figures</h2><div class="plots">']
        lines += [*itertools.starmap(_figure, enumerate(document.pictures, 1)), "</div>"]
    lines += _list("References", document.references)
    lines += ["<h2>Appendix</h2><dl>", *(_tag("dt", key) + _tag("dd", text) for key, text in document.facts.items())]
    lines.append("</dl>")
    for heading, items in document.closing_lists().items():
        lines += _list(heading, items, "h3")
    return "\n".join([*lines, "</body></html>\n"]).encode()
