"""Axes, colours and plain-text labels."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from diallel._errors import DiallelError
from diallel._models.results import Results
from diallel._terms.labels import text_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#000000", "#F0E442"]
GREY = "#8c8c8c"


def axes(ax: Axes | None, width: float = 6.0, height: float = 4.0) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(width, height), layout="constrained")[1]


def extent(count: int) -> float:
    """Inches for so many labelled rows."""
    return min(max(3.5, 1.5 + 0.14 * count), 12.0)


def label_ticks(ax: Axes, which: str, labels: Iterable[Any]) -> None:
    """Name the positions 0, 1, ... of an axis, in type that fits; only every few, if none would."""
    texts = list(map(text_of, labels))
    axis = ax.xaxis if which == "x" else ax.yaxis
    room = 72 / ax.figure.dpi * (ax.bbox.width if which == "x" else ax.bbox.height) / len(texts)
    step = int(4.5 // room) + 1
    size = min(10.0, max(0.85 * room, 5.0))
    turned = which == "x" and 0.7 * size * max(map(len, texts)) > 0.8 * room
    axis.set_ticks(
        range(0, len(texts), step), texts[::step], parse_math=False, fontsize=size, rotation=90 if turned else 0
    )


def name_axes(ax: Axes, title: str, x: Any, y: Any) -> Axes:
    ax.set_title(title, parse_math=False)
    ax.set_xlabel(str(x), parse_math=False)
    ax.set_ylabel(str(y), parse_math=False)
    return ax


def trait_of(results: object) -> str:
    """The trait's name, once `results` is known to be one trait's fit."""
    if not isinstance(results, Results):
        hint = "Choose one with results[trait]." if hasattr(results, "traits") else "Pass what fit() returns."
        raise DiallelError(f"A plot needs the fit of one trait, not a {type(results).__name__}. {hint}")
    return str(results.model._trait_name)
