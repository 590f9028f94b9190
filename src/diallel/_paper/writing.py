"""Putting a report together, and writing it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from importlib import import_module

from diallel._errors import DiallelError, listing, suggestion
from diallel._genetics.heterosis import Check
from diallel._models.multi_results import MultiTraitResults
from diallel._models.results import Results
from diallel._paper import figures, methods
from diallel._paper.collection import Collector, Traits, Warned, checked_choices
from diallel._paper.document import Document
from diallel._paper.parts import Choices
from diallel._saving.records import write_whole

Path = str | os.PathLike[str]
_FORMATS = {".html": "page", ".htm": "page", ".xlsx": "workbook", ".docx": "word"}
_PLOTTED = 12


def writer_for(path: Path) -> Callable[[Document], None]:
    """What writes a document there. A bad path is refused now, before any work is done."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in _FORMATS:
        raise DiallelError(f"A report's name ends in .html, .xlsx or .docx, and {os.fspath(path)!r} does not.")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise DiallelError(f"There is no folder {os.path.dirname(path)!r} to write the report in.")
    if os.path.isdir(path) or not os.access(path if os.path.exists(path) else os.path.dirname(path) or ".", os.W_OK):
        raise DiallelError(f"{os.fspath(path)!r} cannot be written. Choose another name or folder.")
    try:
        module = import_module(f"diallel._paper.{_FORMATS[suffix]}")
    except ImportError as error:
        raise DiallelError(f'A {suffix} report needs: pip install "diallel[office]". ({error})') from None
    return lambda document: write_whole(path, module.write(document))


def _plotted(traits: Traits, plots: bool | Iterable[str]) -> tuple[list[str], dict[str, str]]:
    if plots is True:
        names = list(traits.fits)
        rest = {f"Plots of {listing(names[_PLOTTED:])}": f"Only {_PLOTTED} traits are drawn; choose with plots=."}
        return names[:_PLOTTED], rest if len(names) > _PLOTTED else {}
    names = [plots] if isinstance(plots, str) else list(plots or ())
    for name in names:
        if name not in traits.fits:
            raise DiallelError(f"plots= names {name!r}, which has no results. {suggestion(name, traits.fits)}")
    return names, {}


def compose(
    traits: Traits, choices: Choices, plots: bool | Iterable[str], title: str | None, warned: Warned
) -> Document:
    """`warned` is what was warned of before the tables were asked for."""
    plotted, undrawn = _plotted(traits, plots)
    collector = Collector(traits, choices)
    if choices.check is not None and "Heterosis over the check, %" in collector.tables.left_out:
        raise DiallelError(collector.tables.left_out["Heterosis over the check, %"])
    pictures, failed = figures.pictures(collector, plotted)
    unfitted = {f"The trait {trait}": cause for trait, cause in traits.failed.items()}
    return Document(
        title=title or traits.first.model._title,
        facts=methods.design_facts(traits),
        methods=methods.paragraph(traits),
        notes=methods.notes(traits),
        warnings=list(dict.fromkeys(text for text, _ in [*warned, *traits.warnings()])),
        tables=collector.tables,
        left_out=unfitted | collector.tables.left_out | failed | undrawn,
        pictures=pictures,
    )


def report(
    fit: Results | MultiTraitResults,
    path: Path,
    *,
    title: str | None = None,
    plots: bool | Iterable[str] = True,
    check: Check = None,
    lower: Iterable[str] = (),
    inbreeding: float | None = None,
    typ: int | None = None,
) -> None:
    """Write the design, a paragraph of methods, every warning, the :func:`tables` and the plots to one file.

    Parameters
    ----------
    fit
        The results of any model, of one trait or several.
    path : str or path
        Ending in ``.html``, ``.xlsx`` or ``.docx``. The last two need ``pip install "diallel[office]"``.
        If writing fails, a file that was there stays whole.
    title : str
        By default, the name of the analysis.
    plots : bool or list of str
        The traits to draw; by default the first 12.
    check, lower, inbreeding, typ
        As for :func:`tables`.
    """
    write = writer_for(path)
    traits = Traits(fit)
    choices = checked_choices(traits, check, lower, inbreeding, typ)
    write(compose(traits, choices, plots, title, methods.warnings_of_fitting(traits)))
