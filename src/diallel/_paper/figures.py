"""The plots of a report, as pictures."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from diallel import plot
from diallel._errors import DiallelWarning, choose, warn
from diallel._paper.collection import Collector
from diallel._paper.parts import OneTrait, attributed
from diallel._progress import track
from diallel.plot._canvas import extent

DPI = 130
FORMATS = ("pdf", "svg", "png")
_PRINT_DPI = 300
_WIDTH = 6.0
_HEIGHT = 4.5


@dataclass(frozen=True)
class Picture:
    """`size` is in inches. `png` is for the screen, and `files` holds the figure for print, by format."""

    trait: str
    title: str
    png: bytes
    size: tuple[float, float]
    caption: str = ""
    files: Mapping[str, bytes] = field(default_factory=dict)


def _plots(collector: Collector, trait: str) -> Iterator[tuple[str, Callable[..., Any], float]]:
    """The title, function and height of each plot that goes with the tables found."""
    fit = collector.traits.fits[trait]
    choices = collector.choices
    design = fit._design
    tall = min(max(_HEIGHT, extent(len(design.parents) if design.parentage else 0)), 8.0)

    def has(title: str) -> bool:
        return title in collector.tables and trait in collector.tables[title]

    if has("General combining ability"):
        yield "General combining ability", plot.gca, tall
        if any(
            meaning.side and len(meaning.places) == 1 and not meaning.is_inherited
            for meaning in design.meanings.values()
        ):
            yield "General combining ability in each environment", plot.gca_by_environment, _HEIGHT
    if has("Specific combining ability"):
        yield "Specific combining ability", plot.sca, min(tall, 5.5)
        yield "Biplot", plot.biplot, min(tall, 5.5)
    if has("Reciprocal effects") or has("Maternal effects (rgca)"):
        yield "Reciprocal effects", plot.reciprocals, min(tall, 5.5)
    for title, check in (("Heterosis over the mid-parent, %", None), ("Heterosis over the check, %", choices.check)):
        if has(title):
            height = max(_HEIGHT, extent(min(len(collector.tables[title]), 40)) - 1)
            yield "Heterosis", partial(plot.heterosis, check=check, ascending=trait in choices.lower), height
            break
    if hasattr(fit, "wr_vr"):
        yield "Wr-Vr graph", plot.wr_vr, _HEIGHT
    if hasattr(fit, "ratios") and has("Genetic parameters"):
        yield "Shares of variance", plot.variance_shares, _HEIGHT
    yield "Residuals", plot.residuals, _HEIGHT


def _draw(
    trait: str, title: str, function: Callable[..., Any], fit: OneTrait, height: float, formats: Sequence[str]
) -> Picture:
    from matplotlib.figure import Figure

    figure = Figure((_WIDTH, height), layout="constrained")

    def saved(kind: str, dpi: int) -> bytes:
        file = io.BytesIO()
        figure.savefig(file, format=kind, dpi=dpi)
        return file.getvalue()

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(fit, ax=figure.subplots())
        png = saved("png", DPI)
        files = {kind: saved(kind, _PRINT_DPI) for kind in formats}
    if any("Glyph" in str(each.message) for each in caught):
        warn("The plots' font lacks some characters of the labels; the tables have them.", DiallelWarning)
    return Picture(trait, title, png, (_WIDTH, height), files=files)


def pictures(
    collector: Collector, traits: Sequence[str], formats: Sequence[str] = ()
) -> tuple[list[Picture], dict[str, str]]:
    """The plots of these traits, and the reason for each that could not be drawn."""
    for kind in formats:
        choose("format", kind, FORMATS)
    found: list[Picture] = []
    causes: dict[str, dict[str, list[str]]] = {}
    for trait, title, function, height in track([(t, *each) for t in traits for each in _plots(collector, t)], "Plots"):
        task = partial(_draw, trait, title, function, collector.traits.fits[trait], height, formats)
        picture, cause = collector.traits.attempt(trait, task)
        if picture:
            found.append(picture)
        else:
            causes.setdefault(f"Plot: {title}", {name: [] for name in traits})[trait].append(str(cause))
    return found, {title: " ".join(attributed(own)) for title, own in causes.items()}
