"""The library's exceptions and warnings."""

from __future__ import annotations

import contextlib
import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator


class DiallelError(ValueError):
    """The data, formula or arguments cannot be analysed as given."""


class TooLargeError(DiallelError):
    """The model is beyond the size limit; nothing large has been allocated."""


class DiallelWarning(UserWarning):
    """Base class of every warning that the library gives."""


class DataWarning(DiallelWarning):
    """Something in the data looks like a mistake, or was left out."""


class EstimabilityWarning(DiallelWarning):
    """The design cannot estimate something that was asked for."""


class ConvergenceWarning(DiallelWarning):
    """An iterative fit stopped before it reached the maximum."""


class AssumptionWarning(DiallelWarning):
    """A result rests on an assumption that is unstated or looks doubtful."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and (
        frame.f_code.co_filename.startswith(package) or frame.f_globals.get("__name__") in ("functools", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def each_warning_once() -> Iterator[None]:
    """Hold back the warnings of a loop, and give each distinct one at its end."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DiallelWarning)
            yield
    finally:
        for message, category in dict.fromkeys((str(each.message), each.category) for each in caught):
            warn(message, category)


def listing(items: Iterable[object], most: int = 6) -> str:
    """Quote the first few items for a message, and count the rest."""
    shown = [repr(item.item() if hasattr(item, "item") else item) for item in items]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def suggestion(name: object, candidates: Iterable[object]) -> str:
    """A sentence that offers the nearest candidate, or else lists them."""
    known = {str(candidate).casefold(): candidate for candidate in candidates}
    close = difflib.get_close_matches(str(name).casefold(), list(known), n=1)
    if close:
        return f"Did you mean {listing([known[close[0]]])}?"
    return f"Choose from {listing(known.values(), 15)}."


def choose(argument: str, value: object, options: Iterable[object]) -> None:
    """Refuse a value that is not among an argument's options."""
    allowed = list(options)
    if value not in allowed:
        raise DiallelError(f"{argument}={value!r} is not known. Choose from {listing(allowed, 15)}.")
