"""A report as a LaTeX document, whose tables can be copied into a manuscript."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from diallel._paper.document import HOW_TO_READ, PAGE_WIDTH, Column, Document, footnotes, panels, visible

_PREAMBLE = r"""% Labels in scripts other than Latin need xelatex or lualatex, and a font that has them.
\documentclass[10pt,a4paper]{article}
\usepackage{iftex}
\ifPDFTeX \usepackage[T1]{fontenc} \usepackage[utf8]{inputenc} \usepackage{lmodern} \else \usepackage{fontspec} \fi
\usepackage[margin=2cm]{geometry}
\usepackage{array,booktabs,longtable,graphicx}
\setlength{\parindent}{0pt}
\setlength{\parskip}{4pt}
\setlength{\tabcolsep}{4pt}
\setlength{\LTleft}{0pt}
\setlength{\LTpost}{2pt}
\sloppy
\newcommand{\stars}[1]{\makebox[1.6em][l]{#1}}
\begin{document}"""
_SPELLED = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\textquotedbl{}", "\n": r"\newline{}"},
    **{"×": r"$\times$", "±": r"$\pm$", "−": "$-$", "²": "$^2$", "≥": r"$\geq$", "≤": r"$\leq$", "√": r"$\surd$"},
    **{"σ": r"$\sigma$", "Σ": r"$\Sigma$", "μ": r"$\mu$", "χ": r"$\chi$", "α": r"$\alpha$", "ρ": r"$\rho$"},
}
_LONGEST_LABEL = 40


def _text(text: object) -> str:
    """Whatever it holds, it is printed as it stands."""
    return re.sub("-(?=-)", "-{}", "".join(_SPELLED.get(character, character) for character in visible(text)))


def _heading(level: str, text: str) -> str:
    return f"\\{level}*{{{_text(text)}}}"


def _list(heading: str, items: Sequence[str], level: str = "section") -> list[str]:
    lines = [rf"\item {_text(item)}" for item in items]
    return [_heading(level, heading), r"\begin{itemize}", *lines, r"\end{itemize}"] if items else []


def _cells(column: Column) -> list[str]:
    if column.marks is None:
        return list(map(_text, column.texts))
    return [rf"{_text(text)}\stars{{{mark}}}" for text, mark in zip(column.texts, column.marks, strict=True)]


def _panel(labels: list[Column], numbers: list[Column]) -> list[str]:
    """Labels and headings wrap, so that no column leaves the page."""
    widths = [*(min(column.width, _LONGEST_LABEL) for column in labels), *(column.width for column in numbers)]
    unit = 0.84 / max(sum(widths), PAGE_WIDTH)
    sides = ["right"] * len(labels) + ["left"] * len(numbers)
    layout = "".join(
        rf">{{\ragged{side}\arraybackslash}}p{{{unit * width:.3f}\textwidth}}"
        for side, width in zip(sides, widths, strict=True)
    )
    columns = [*labels, *numbers]
    headings = [_text(column.heading).replace(r"\_", r"\_\allowbreak{}") for column in columns]
    return [
        rf"{{\small\begin{{longtable}}{{{layout}}}",
        rf"\toprule {' & '.join(headings)} \\ \midrule \endhead \bottomrule \endlastfoot",
        *(" & ".join(row) + r" \\" for row in zip(*map(_cells, columns), strict=True)),
        r"\end{longtable}}",
    ]


def _table(number: int, title: str, table: pd.DataFrame) -> list[str]:
    return [
        _heading("subsection", f"Table {number}. {title}"),
        *(
            line
            for k, panel in enumerate(panels(table, PAGE_WIDTH))
            for line in [*[r"{\footnotesize Continued, with more traits\par}"] * bool(k), *_panel(*panel)]
        ),
        rf"{{\footnotesize {_text(' '.join(footnotes(table)))}\par}}",
    ]


def write(document: Document) -> bytes:
    lines = [_PREAMBLE, rf"{{\LARGE {_text(document.title)}\par}}"]
    if document.findings:
        lines += [_heading("section", "Findings"), _text(HOW_TO_READ)]
    for trait, paragraphs in document.findings.items():
        lines += _list(trait, paragraphs, "subsection")
    lines += _list("Warnings", document.warnings)
    if document.columns:
        columns = [Column(head, texts) for head, *texts in zip(*document.columns, strict=True)]
        lines += [_heading("section", "Columns"), *_panel(columns, [])]
    lines += [_heading("section", "Methods"), *(_text(text) + "\n" for text in document.methods)]
    lines.append(_heading("section", "Tables"))
    for number, (title, table) in enumerate(document.tables.items(), 1):
        lines += _table(number, title, table)
    if document.pictures:
        lines.append(_heading("section", "Figures"))
    for number, picture in enumerate(document.pictures, 1):
        title = _text(f"Figure {number}. {picture.title}: {picture.trait}.")
        lines += [
            r"\begin{minipage}{\textwidth}",
            rf"\includegraphics[width=0.7\textwidth]{{{document.folder}/figure_{number}.pdf}}\par",
            rf"{{\small\textbf{{{title}}} {_text(picture.caption)}}}",
            r"\end{minipage}\par\bigskip",
        ]
    lines += [*_list("References", document.references), _heading("section", "Appendix")]
    lines += [rf"\textbf{{{_text(key)}:}} {_text(text)}\par" for key, text in document.facts.items()]
    for heading, items in document.closing_lists().items():
        lines += _list(heading, items, "subsection")
    return "\n".join([*lines, "\\end{document}\n"]).encode()
