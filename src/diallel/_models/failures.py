"""Going on with the other traits, or pairs of traits, when one cannot be analysed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from diallel._errors import DiallelError, EstimabilityWarning, TooLargeError, listing, warn

K = TypeVar("K")
T = TypeVar("T")


def attempt_each(task: Callable[[K], T], keys: Iterable[K]) -> tuple[dict[K, T], dict[K, str]]:
    """The task's result for each key that allows it, and the cause for each that does not."""
    done: dict[K, T] = {}
    causes: dict[K, str] = {}
    for key in keys:
        try:
            done[key] = task(key)
        except TooLargeError:
            raise
        except DiallelError as error:
            causes[key] = str(error)
    return done, causes


def where_possible(task: Callable[[str], T], traits: Iterable[str]) -> tuple[dict[str, T], dict[str, str]]:
    """`attempt_each`, with a warning of the failures; or an error if every trait fails, as for a wrong argument."""
    done, causes = attempt_each(task, traits)
    if not done:
        raise DiallelError(next(iter(causes.values())))
    warn_of(causes)
    return done, causes


def failure_notes(causes: Mapping[K, str]) -> list[str]:
    """A note for each distinct cause, which names those that it stopped."""
    stopped: dict[str, list[K]] = {}
    for key, cause in causes.items():
        stopped.setdefault(cause, []).append(key)
    return [f"The results for {listing(keys)} are NaN. {cause}" for cause, keys in stopped.items()]


def warn_of(causes: Mapping[K, str]) -> None:
    for note in failure_notes(causes):
        warn(note, EstimabilityWarning)


def blank_like(table: pd.DataFrame) -> pd.DataFrame:
    """The same rows and columns, all NaN; but `at_zero` stays a column that can select rows."""
    blank = pd.DataFrame(np.nan, table.index, table.columns)
    return blank.assign(at_zero=False) if "at_zero" in blank else blank
