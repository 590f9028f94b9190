"""A report as one HTML page, which has no script and loads nothing."""

from __future__ import annotations

import base64
import html
import itertools
from collections.abc import Iterable

import pandas as pd

from diallel._paper.document import Column, Document, footnotes, panels, visible
from diallel._paper.figures import DPI, Picture

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white; max-width: 64rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; line-height: 1.25 }
h2 { font-size: 1.25rem; margin-top: 2rem; border-bottom: 1px solid #ccc }
h3 { font-size: 1rem; margin: 2rem 0 .4rem }
a { color: #0b5c94 }
nav ol { columns: 20rem; margin: .5rem 0 }
dl { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: .2rem 1.2rem }
dt { font-weight: 600 }
dd { margin: 0; white-space: pre-line }
#warnings + ul { border-left: 4px solid #e69f00; background: #fff8e8; padding: .6rem 1rem .6rem 2rem }
.scroll { overflow: auto; max-height: 85vh; width: fit-content; max-width: 100%; border-block: 2px solid }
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
@media print { .scroll { overflow: visible; max-height: none } nav { display: none } h2, h3 { break-after: avoid } }
"""


def _tag(name: str, text: object, attributes: str = "") -> str:
    return f"<{name}{attributes}>{html.escape(visible(text))}</{name}>"


def _cells(column: Column) -> Iterable[str]:
    if column.marks is None:
        return (f"<td>{text}</td>" for text in column.texts)
    return (f"<td>{text}<span>{mark}</span></td>" for text, mark in zip(column.texts, column.marks, strict=True))


def _table(number: int, title: str, table: pd.DataFrame) -> list[str]:
    ((labels, columns),) = panels(table)
    head = [_tag("th", column.heading, ' scope="col" class="label"') for column in labels]
    head += [_tag("th", each.heading, ' scope="col"' + (' class="marked"' if each.marks else "")) for each in columns]
    cells = [[_tag("th", text, ' scope="row"') for text in column.texts] for column in labels]
    return [
        _tag("h3", f"Table {number}. {title}", f' id="table-{number}"'),
        f'<div class="scroll" tabindex="0"><table aria-labelledby="table-{number}">',
        f"<thead><tr>{''.join(head)}</tr></thead><tbody>",
        *(f"<tr>{''.join(row)}</tr>" for row in zip(*cells, *map(_cells, columns), strict=True)),
        "</tbody></table></div>",
        *(_tag("p", note, ' class="note"') for note in footnotes(table)),
    ]


def _columns(document: Document) -> list[str]:
    rows = [
        f"<tr>{''.join(_tag('td' if k else 'th', text) for text in row)}</tr>" for k, row in enumerate(document.columns)
    ]
    return ['<h2>Columns</h2><table class="words">', *rows, "</table>"] if rows else []


def _image(picture: Picture) -> str:
    text = html.escape(visible(f"{picture.title}: {picture.trait}"))
    (width, height) = picture.size
    source = "data:image/png;base64," + base64.b64encode(picture.png).decode()
    return f'<img alt="{text}" width="{width * DPI:.0f}" height="{height * DPI:.0f}" src="{source}">'


def write(document: Document) -> bytes:
    links = [_tag("a", title, f' href="#table-{k}"') for k, title in enumerate(document.tables, 1)]
    lines = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tag('title', document.title)}<style>{_STYLE}</style></head><body>",
        _tag("h1", document.title),
        f"<nav><ol>{''.join(f'<li>{link}</li>' for link in links)}</ol>",
        '<a href="#plots">Plots</a></nav>' if document.pictures else "</nav>",
        *_columns(document),
        "<h2>Design</h2><dl>",
        *(_tag("dt", key) + _tag("dd", text) for key, text in document.facts.items()),
        "</dl><h2>Methods</h2>",
        _tag("p", document.methods),
    ]
    for heading, items in document.lists().items():
        lines.append(_tag("h2", heading, f' id="{heading.lower().replace(" ", "-")}"'))
        lines += ["<ul>", *(_tag("li", item) for item in items), "</ul>"]
    lines.append("<h2>Tables</h2>")
    for number, (title, table) in enumerate(document.tables.items(), 1):
        lines += _table(number, title, table)
    if document.pictures:
        lines.append('<h2 id="plots">Plots</h2>')
    for trait, pictures in itertools.groupby(document.pictures, lambda picture: picture.trait):
        lines += [_tag("h3", trait), '<div class="plots">', *map(_image, pictures), "</div>"]
    return "\n".join([*lines, "</body></html>\n"]).encode()
