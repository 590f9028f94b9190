"""VanRaden's first genomic relationship matrix, summed over slabs of markers."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from scipy.linalg.blas import dsyrk

from diallel._errors import DataWarning, DiallelError, choose, listing, warn
from diallel._formula.frames import to_pandas
from diallel._progress import track
from diallel._relatives.calls import Genotypes
from diallel._relatives.marker_files import from_file
from diallel._relatives.marker_tables import RANGES, from_table
from diallel._relatives.size import require_room
from diallel._terms.labels import Column, label_key, plain
from diallel._typing import Array, Data

_ROUNDING = 1e-12


def marker_relationship(
    markers: Data | str | os.PathLike[str],
    *,
    coding: Literal["012", "-101", "01", "letters"] | None = None,
    parents_in: Literal["rows", "columns"] | None = None,
    min_maf: float = 0.0,
    max_missing: float = 1.0,
    missing: Iterable[str | float] | float = (),
    progress: bool = True,
) -> pd.DataFrame:
    """The parents' genomic relationship matrix by VanRaden's first method, for ``relationship=``.

    It is ZZ' / 2Σp(1 - p), where Z holds each parent's count of an allele less 2p, and p is that allele's frequency
    among these parents. A missing call takes its marker's mean. The diagonal averages 2 for inbred lines.
    ``attrs["markers"]`` counts the markers that were used, and those left out for each reason.

    Parameters
    ----------
    markers : DataFrame or path
        A table of parents by markers, with the parents' names as its index or first column.
        Or a VCF, PLINK (``.bed``) or HapMap file; the first two need ``pip install 'diallel[markers]'``.
    coding : {"012", "-101", "01", "letters"}, optional
        A table's coding, where its calls leave that open. With ``"01"``, 0 and 1 are the two homozygotes. Dosages may
        lie anywhere between the homozygotes. Letters are pairs, such as ``AG``, ``A/G`` or ``A|G``, or IUPAC's codes.
    parents_in : {"rows", "columns"}, optional
        Which way round a table is, where its labels and shape leave that open.
    min_maf : float
        Leave out markers whose minor allele is rarer than this.
    max_missing : float
        Leave out markers with more than this share of their calls missing.
    missing : list
        Further marks for a missing call in a table or a HapMap file, such as ``-9``.
    progress : bool
        Show a bar if it takes long.
    """
    choose("coding", coding, (None, *RANGES, "letters"))
    choose("parents_in", parents_in, (None, "rows", "columns"))
    for name, value, most in (("min_maf", min_maf, 0.5), ("max_missing", max_missing, 1)):
        if not isinstance(value, int | float | np.number) or not 0 <= value <= most:
            raise DiallelError(f"{name}={value!r} must be a share from 0 to {most}.")
    marks = missing if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    genotypes = _genotypes(markers, coding, parents_in, {label_key(mark).strip().upper() for mark in marks})
    parents = _checked_parents(genotypes.parents)
    total = _Sum(len(parents), min_maf, max_missing)
    multiallelic: list[Hashable] = []
    for slab in track(genotypes.slabs, "Slabs of markers", show=progress):
        total.add(slab.counts)
        multiallelic.extend(slab.multiallelic)
    if multiallelic:
        remedy = "If one of them marks a missing call, as 0/0 does in PLINK's text files, name it in missing=."
        warn(f"Markers with more than two alleles are left out: {listing(multiallelic)}. {remedy}", DataWarning)
    tally = {**total.tally, "multiallelic": len(multiallelic)}
    if not tally.get("used"):
        reasons = ", ".join(f"{count} {reason}" for reason, count in tally.items() if count) or "there are none"
        raise DiallelError(f"No marker is left to use ({reasons}). Check the calls, min_maf= and max_missing=.")
    _check_call_rates(total.calls / tally["used"], parents)
    matrix = pd.DataFrame(total.matrix(), index=parents, columns=parents, copy=False)
    matrix.attrs["markers"] = tally
    return matrix


def _genotypes(markers: object, coding: str | None, parents_in: str | None, missing: set[str]) -> Genotypes:
    if isinstance(markers, str | os.PathLike):
        if coding or parents_in:
            raise DiallelError("coding= and parents_in= describe a table. Leave them out for a file.")
        return from_file(Path(markers).expanduser(), missing)
    table = pd.DataFrame(markers) if isinstance(markers, Mapping) else to_pandas(markers)
    if not isinstance(table, pd.DataFrame):
        raise DiallelError(
            f"The markers must be a DataFrame or a file's path, not {type(markers).__name__}. "
            "Label an array with pandas.DataFrame(array, index=parents)."
        )
    return from_table(table, coding, parents_in, missing)


def _checked_parents(labels: Sequence[Hashable]) -> pd.Index:
    if len(labels) < 2:
        raise DiallelError(f"A relationship needs the markers of at least two parents, and there are {len(labels)}.")
    blank = np.flatnonzero(Column.of("parent", pd.Series(labels, dtype=object)).codes < 0)
    if len(blank):
        raise DiallelError(f"Parent number {blank[0] + 1} in the markers has no name. Name it, or remove it.")
    parents = pd.Index([plain(label) for label in labels], tupleize_cols=False)
    repeated = parents[pd.Index(map(label_key, parents)).duplicated()]
    if len(repeated):
        raise DiallelError(f"The markers list the parent {listing(repeated)} twice. Keep one set of calls for each.")
    require_room(len(parents), "Keep only the parents that you need.")
    return parents


def _check_call_rates(rates: Array, parents: pd.Index) -> None:
    if (rates == 0).any():
        raise DiallelError(f"The parent {listing(parents[rates == 0])} has no call at any marker used. Remove it.")
    if (rates < 0.5).any():
        warn(
            f"More than half of the calls of {listing(parents[rates < 0.5])} are missing, which shrinks their "
            "relationships towards 0. Impute the calls, or leave out sparse markers with max_missing=.",
            DataWarning,
        )


class _Sum:
    """The numerator and the denominator so far, and what became of the markers."""

    def __init__(self, parents: int, min_maf: float, max_missing: float) -> None:
        self.min_maf = min_maf
        self.max_missing = max_missing
        self.upper = np.zeros((parents, parents), order="F")
        self.scale = 0.0
        self.calls = np.zeros(parents)
        self.tally: Counter[str] = Counter()

    def add(self, counts: Array) -> None:
        absent = np.isnan(counts)
        gaps = absent.sum(axis=1)
        parents = counts.shape[1]
        p = np.sum(counts, axis=1, where=~absent) / np.maximum(2 * (parents - gaps), 1)
        minor = np.minimum(p, 1 - p)
        used = np.ones(len(counts), dtype=bool)
        for reason, out in (
            ("missing", (gaps == parents) | (gaps / parents > self.max_missing + _ROUNDING)),
            ("monomorphic", minor <= _ROUNDING),
            ("rare", minor < self.min_maf - _ROUNDING),
        ):
            self.tally[reason] += int((used & out).sum())
            used &= ~out
        self.tally["used"] += int(used.sum())
        if not used.any():
            return
        centred = counts[used]
        absent = absent[used]
        p = p[used]
        centred -= 2 * p[:, None]
        centred[absent] = 0
        self.upper = dsyrk(1.0, centred.T, beta=1.0, c=self.upper, overwrite_c=True)
        self.scale += 2 * p @ (1 - p)
        self.calls += len(p) - absent.sum(axis=0)

    def matrix(self) -> Array:
        whole = self.upper + self.upper.T
        np.fill_diagonal(whole, self.upper.diagonal())
        whole /= self.scale
        return whole
