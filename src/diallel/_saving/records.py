"""Saved fits.

A saved fit is a pickle of one call, ``diallel.load(record)``. The record is plain data (see `plain`):
the format version, the entry point with its arguments and data, the arguments of ``fit()``, and the
variances that an iterative fit reached; a pickled model has None for the last two. No class or internal
module is named, so refactoring cannot strand a file. A change to the record needs a new FORMAT_VERSION
and a migration in `_restore`.
"""

from __future__ import annotations

import copy
import os
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any, TypeVar

from diallel._errors import DiallelError, DiallelWarning, ignoring
from diallel._saving.plain import from_plain, to_plain

FORMAT_VERSION = 1

T = TypeVar("T")
Builder = TypeVar("Builder", bound=Callable[..., Any])
File = str | os.PathLike[str] | IO[bytes]
Reached = Sequence[Mapping[str, Any] | None] | None
"""What an iterative fit found for each trait, so that loading need not search again."""

_ENTRY_POINTS: dict[str, Callable[..., Any]] = {}


def entry_point(function: Builder) -> Builder:
    """Let saved fits be rebuilt through this function."""
    _ENTRY_POINTS[function.__name__] = function
    return function


@dataclass(frozen=True)
class Recipe:
    """How to build a model again. `trait` picks one trait of several."""

    entry: str
    arguments: Mapping[str, Any]
    trait: str | None = None

    def rebuild(self, options: Mapping[str, Any] | None = None, reached: Reached = None) -> Any:
        """The model; or with the `options` of ``fit()``, its results."""
        with ignoring(DiallelWarning):  # they were given when the model was first fitted
            model = _ENTRY_POINTS[self.entry](**self.arguments)
            if self.trait is not None:
                model = model[self.trait]
            return model if options is None else model._restore(options, reached)

    def reduced(self, options: Mapping[str, Any] | None = None, reached: Reached = None) -> tuple[Any, ...]:
        """What pickle stores for the same."""
        record = {"format_version": FORMAT_VERSION, "entry": self.entry, "trait": self.trait}
        parts = {"arguments": self.arguments, "fit": options, "reached": reached}
        return load, (record | {key: to_plain(value) for key, value in parts.items()},)


def _restore(record: Mapping[str, Any]) -> Any:
    if record.get("format_version") != FORMAT_VERSION:
        raise DiallelError(
            f"The fit was saved in format {record.get('format_version')}, and this version of diallel reads "
            f"format {FORMAT_VERSION}. Upgrade diallel."
        )
    recipe = Recipe(record["entry"], from_plain(record["arguments"]), record["trait"])
    return recipe.rebuild(from_plain(record["fit"]), from_plain(record["reached"]))


def load(fname: File) -> Any:
    """Open a fit written by ``save()``, from a path or a binary file.

    A saved fit is a pickle and holds a formula, and both can run code: open only files that you trust.
    The file decides the type of the result; ``DiallelMixedLMResults.load`` and its like tell a type checker.
    """
    if isinstance(fname, Mapping):
        return _restore(fname)
    if isinstance(fname, str | os.PathLike):
        with open(fname, "rb") as file:
            return load(file)
    try:
        return pickle.load(fname)
    except (pickle.UnpicklingError, EOFError) as error:
        raise DiallelError(f"This is not a whole saved fit ({error}). Data files are opened by dl.read.") from None


load.__module__ = "diallel"


def write_saved(results: object, fname: File, remove_data: bool) -> None:
    if remove_data:
        raise DiallelError("A saved fit is rebuilt from its data, so remove_data=True is not possible.")
    content = pickle.dumps(results, protocol=4)
    if isinstance(fname, str | os.PathLike):
        with open(fname, "wb") as file:
            file.write(content)
    else:
        fname.write(content)


def shallow_copy(original: T) -> T:
    """For classes that pickle as a record, which ``copy.copy`` would otherwise use."""
    duplicate = object.__new__(type(original))
    vars(duplicate).update(vars(original))
    return duplicate


def deep_copy(original: T, memo: dict[int, Any]) -> T:
    duplicate = memo[id(original)] = object.__new__(type(original))
    vars(duplicate).update(copy.deepcopy(vars(original), memo))
    return duplicate
