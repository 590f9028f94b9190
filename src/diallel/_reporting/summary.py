"""Summaries, as text, HTML and LaTeX, in which users' labels stay text."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from diallel._statsmodels import BaseSummary
from diallel._terms.labels import text_of

_PROBABILITIES = {"pvalue", "PR(>F)", "pvalue_adjusted"}
_WORDS = {"role", "why", "option", "", "note", "test"}
_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "×": r"$\times$",
}


def _cell(value: object, column: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else ""
    if not isinstance(value, float | np.floating):
        return "" if value is None else str(value)
    value = float(value)
    if np.isnan(value):
        return "NaN" if column == "estimate" else ""
    if column in _PROBABILITIES:
        return "<0.0001" if value < 1e-4 else f"{value:.4f}"
    if str(column).startswith("df"):
        return f"{round(value, 2):g}"
    if value and not 1e-3 <= abs(value) < 1e12:
        return f"{value:.3e}"
    return f"{value:.4f}" if abs(value) < 1e5 else f"{value:.1f}"


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """The header and the rows, each starting with its label."""
    labels = map(text_of, table.index)
    rows = [
        [label, *map(_cell, row, table.columns)]
        for label, row in zip(labels, table.itertuples(index=False, name=None), strict=True)
    ]
    return [["", *map(str, table.columns)], *rows]


def _html(text: str) -> str:
    """Escaped; a dollar sign stands alone so that a notebook does not read two of them as mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


def _latex(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in text)


def _inert(cell: object) -> object:
    """Text that a spreadsheet will not run as a formula. Numbers keep their signs."""
    if not isinstance(cell, str) or not cell.lstrip().startswith(("=", "+", "-", "@")):
        return cell
    return cell if len(cell) == 1 or pd.notna(pd.to_numeric(cell, errors="coerce")) else f"'{cell}"


def _inert_table(table: pd.DataFrame) -> pd.DataFrame:
    table = table.apply(lambda column: column.map(_inert) if column.dtype.kind == "O" else column)
    return table.rename(index=_inert, columns=_inert).rename_axis(index=_inert, columns=_inert)


class Summary(BaseSummary):
    """A title, facts about the fit, titled tables and notes. ``tables`` holds the facts and tables as DataFrames."""

    def __init__(
        self, title: str, facts: Mapping[str, object], sections: Mapping[str, pd.DataFrame], notes: Sequence[str] = ()
    ) -> None:
        super().__init__()
        self.title = title
        self.extra_txt = list(notes)
        self._facts = {key: str(value) for key, value in facts.items()}
        self._titles = list(sections)
        self.tables = [pd.Series(self._facts).to_frame(""), *sections.values()]

    def _sections(self) -> Iterator[tuple[str, list[list[str]]]]:
        titles = self._titles + [""] * len(self.tables)
        return zip(titles, map(_cells, self.tables[1:]), strict=False)

    def as_text(self) -> str:
        """Plain text."""
        indent = max(map(len, self._facts), default=0) + 2
        lines = [
            self.title,
            "=" * len(self.title),
            *(f"{key + ':':{indent}}{value}" for key, value in self._facts.items()),
        ]
        for title, rows in self._sections():
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            pads = [str.ljust if name in _WORDS else str.rjust for name in rows[0]]
            body = [
                "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)).rstrip()
                for row in rows
            ]
            lines += ["", title, "-" * max(map(len, body)), *body]
        notes = [textwrap.fill(note, 100, initial_indent="- ", subsequent_indent="  ") for note in self.extra_txt]
        if notes:
            lines += ["", "Notes", *notes]
        return "\n".join(lines)

    def as_html(self) -> str:
        """HTML, as a notebook shows it."""
        left = ' style="text-align: left"'
        facts = "".join(f"<tr><th{left}>{_html(k)}</th><td{left}>{_html(v)}</td></tr>" for k, v in self._facts.items())
        parts = [f"<h4>{_html(self.title)}</h4>", f"<table>{facts}</table>"]
        for title, (header, *rows) in self._sections():
            head = "".join(f"<th>{_html(cell)}</th>" for cell in header)
            body = "\n".join(
                f"<tr><th{left}>{_html(row[0])}</th>{''.join(f'<td>{_html(cell)}</td>' for cell in row[1:])}</tr>"
                for row in rows
            )
            parts.append(f"<h5>{_html(title)}</h5><table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table>")
        notes = "".join(f"<li>{_html(note)}</li>" for note in self.extra_txt)
        parts.append(f"<ul>{notes}</ul>" if notes else "")
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])

    def as_latex(self, label: str = "") -> str:
        """LaTeX tables; they need the booktabs package."""

        def tabular(columns: str, rows: Sequence[Sequence[str]], ruled: bool) -> list[str]:
            lines = [" & ".join(map(_latex, row)) + r" \\" for row in rows]
            if ruled:
                lines.insert(1, r"\midrule")
            return [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", *lines, r"\bottomrule", r"\end{tabular}", ""]

        anchor = rf"\label{{{label}}}" if label else ""
        lines = [r"\begin{center}", rf"\textbf{{{_latex(self.title)}}}{anchor}", ""]
        lines += tabular(r"lp{0.7\linewidth}", list(self._facts.items()), False)
        for title, rows in self._sections():
            lines += [rf"\medskip\textbf{{{_latex(title)}}}", "", *tabular("l" + "r" * (len(rows[0]) - 1), rows, True)]
        return "\n".join([*lines, r"\end{center}", *(_latex(note) + r"\par" for note in self.extra_txt)])

    def as_csv(self) -> str:
        """The tables at full precision, one after another.

        A label that a spreadsheet would take for a formula, such as ``=1+1``, gets an apostrophe before it.
        """
        titled = zip([self.title, *self._titles], self.tables, strict=False)
        return "\n".join(
            pd.Series([_inert(title)]).to_csv(index=False, header=False) + _inert_table(table).to_csv()
            for title, table in titled
        )

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()
