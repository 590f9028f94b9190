"""Saved fits.

A saved fit is a pickle of one call, ``diallel.load(record)``. The record is plain data (see `plain`):
the format version, the entry point with its arguments and data, the arguments of ``fit()``, and the
variances that an iterative fit reached. No class or internal module is named, so refactoring cannot
strand a file. A change to the record needs a new FORMAT_VERSION and a migration in `_restore`.
"""

from __future__ import annotations

import os
import pickle
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import IO, Any, TypeVar

from diallel._errors import DiallelError, DiallelWarning
from diallel._models.plain import from_plain, to_plain

FORMAT_VERSION = 1

Builder = TypeVar("Builder", bound=Callable[..., Any])
File = str | os.PathLike[str] | IO[bytes]

_ENTRY_POINTS: dict[str, Callable[..., Any]] = {}


def entry_point(function: Builder, name: str | None = None) -> Builder:
    """Let saved fits be rebuilt through this function."""
    _ENTRY_POINTS[name or function.__name__] = function
    return function


@dataclass(frozen=True)
class Recipe:
    """How to build a model again. `trait` picks one trait of several."""

    entry: str
    arguments: Mapping[str, Any]
    trait: str | None = None


def _restore(record: Mapping[str, Any]) -> Any:
    if record.get("format_version") != FORMAT_VERSION:
        raise DiallelError(
            f"The fit was saved in format {record.get('format_version')}, and this version of diallel reads "
            f"format {FORMAT_VERSION}. Upgrade diallel."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DiallelWarning)  # they were given when the model was first fitted
        model = _ENTRY_POINTS[record["entry"]](**from_plain(record["arguments"]))
        if record["trait"] is not None:
            model = model[record["trait"]]
        return model._restore(from_plain(record["fit"]), from_plain(record["reached"]))


def load(fname: File) -> Any:
    """Open a fit written by ``save()``, from a path or a binary file.

    A saved fit is a pickle and holds a formula, and both can run code: open only files that you trust.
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


class Saveable:
    """Saving for every results class."""

    model: Any
    _fit_options: Mapping[str, Any]

    def _reached(self) -> Any:
        """What an iterative fit found, so that loading need not search again."""
        return None

    def __reduce_ex__(self, protocol: Any) -> Any:
        recipe = self.model._recipe
        if recipe is None:
            return super().__reduce_ex__(protocol)
        record = {"format_version": FORMAT_VERSION, "entry": recipe.entry, "trait": recipe.trait}
        parts = {"arguments": recipe.arguments, "fit": self._fit_options, "reached": self._reached()}
        return load, (record | {key: to_plain(value) for key, value in parts.items()},)

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write the fit, with its data, for :func:`diallel.load`."""
        if remove_data:
            raise DiallelError("A saved fit is rebuilt from its data, so remove_data=True is not possible.")
        content = pickle.dumps(self, protocol=4)
        if isinstance(fname, str | os.PathLike):
            with open(fname, "wb") as file:
                file.write(content)
        else:
            fname.write(content)

    @classmethod
    def load(cls, fname: File) -> Any:
        """Open a saved fit; the same as :func:`diallel.load`."""
        return load(fname)
