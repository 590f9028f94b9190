"""Genotypes from VCF, PLINK and HapMap files, a slab at a time. The libraries are imported only when needed."""

from __future__ import annotations

import gzip
import importlib
import zlib
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from diallel._errors import DiallelError, suggestion
from diallel._relatives.calls import Genotypes, Slab, from_alleles, from_letters, slab_size
from diallel._typing import Array

T = TypeVar("T")

_HAPMAP_FIELDS = 11  # the columns before the first parent's
_HAPMAP_INDELS = {"+": "I/I", "++": "I/I", "-": "D/D", "--": "D/D", "0": "I/D", "+-": "I/D", "-+": "I/D"}
_NO_SUCH_ALLELE = -2  # what cyvcf2 pads a call of lower ploidy with


def from_file(path: Path, missing: Collection[str]) -> Genotypes:
    if not path.is_file():
        near = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
        raise DiallelError(f"There is no file {str(path)!r}. {suggestion(path.name, near) if near else ''}".strip())
    if path.suffix.lower() == ".bed":
        return _plink(path)
    header = next(_lines(path), "")
    if header.startswith(("##fileformat=VCF", "BCF")):
        return _vcf(path)
    if [field.lower() for field in header.split()[1:2]] == ["alleles"]:
        parents = _fields(header)[_HAPMAP_FIELDS:]
        return Genotypes(parents, _hapmap_slabs(path, parents, missing))
    raise DiallelError(
        f"{path.name!r} is not a VCF, PLINK (.bed) or HapMap file. If it is a table, read it first, as with "
        "pandas.read_csv(path, index_col=0)."
    )


def _library(name: str, kind: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise DiallelError(f"Reading {kind} needs {name}. To get it: pip install 'diallel[markers]'.") from error


def _unreadable(path: Path, error: Exception) -> DiallelError:
    return DiallelError(f"{path.name!r} cannot be read ({error}). It may be damaged or incomplete; export it again.")


def _lines(path: Path) -> Iterator[str]:
    with path.open("rb") as file:
        opener: Any = gzip.open if file.read(2) == b"\x1f\x8b" else open
    try:
        with opener(path, "rt", encoding="utf-8-sig", errors="replace") as text:
            yield from text
    except (OSError, EOFError, zlib.error) as error:
        raise _unreadable(path, error) from error


def _batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


def _plink(path: Path) -> Genotypes:
    library = _library("bed_reader", "PLINK's files")
    for companion in (path.with_suffix(".fam"), path.with_suffix(".bim")):
        if not companion.is_file():
            raise DiallelError(f"{path.name!r} cannot be read without {companion.name!r}. Put them in one folder.")
    try:
        bed = library.open_bed(path)
        parents = bed.iid.tolist()
        markers = bed.sid_count
    except ValueError as error:
        raise _unreadable(path, error) from error

    def slabs() -> Iterator[Slab]:
        size = slab_size(len(parents))
        try:
            for start in range(0, markers, size):
                yield Slab(bed.read(np.s_[:, start : min(start + size, markers)], dtype="float64").T)
        except ValueError as error:
            raise _unreadable(path, error) from error

    return Genotypes(parents, slabs())


def _vcf(path: Path) -> Genotypes:
    library = _library("cyvcf2", "VCF")
    try:
        reader = library.VCF(str(path.resolve()))
    except Exception as error:  # cyvcf2 raises nothing narrower
        raise _unreadable(path, error) from error
    parents = list(reader.samples)

    def records() -> Iterator[Any]:
        try:
            yield from reader
        except Exception as error:
            raise _unreadable(path, error) from error
        finally:
            reader.close()

    def slabs() -> Iterator[Slab]:
        for batch in _batches(map(_vcf_calls, records()), slab_size(len(parents))):
            names, calls = zip(*batch, strict=True)
            alleles = np.array(calls)
            yield from_alleles(alleles[:, :, 0], alleles[:, :, 1], names)

    return Genotypes(parents, slabs())


def _vcf_calls(record: Any) -> tuple[str, Array]:
    """A record's name, and each parent's two alleles. A haploid call counts as a homozygote."""
    name = record.ID or f"{record.CHROM}:{record.POS}"
    if "GT" not in record.FORMAT:
        raise DiallelError(f"The marker {name!r} has no calls (GT). Remove it, or pass a table of dosages.")
    alleles = record.genotype.array()[:, :-1]  # the last column is the phase
    if (alleles[:, 2:] >= 0).any():
        raise DiallelError(f"The marker {name!r} has polyploid calls. Only diploids are supported.")
    first = alleles[:, 0]
    second = alleles[:, min(1, alleles.shape[1] - 1)]
    return name, np.column_stack([first, np.where(second == _NO_SUCH_ALLELE, first, second)])


def _fields(line: str) -> list[str]:
    return line.rstrip("\n").split("\t") if "\t" in line else line.split()


def _hapmap_calls(line: str, parents: int) -> tuple[str, list[str]]:
    """A line's marker and its calls. A dash is a deletion where the alleles say so, and otherwise missing."""
    fields = _fields(line)
    calls = fields[_HAPMAP_FIELDS:]
    if len(calls) != parents:
        raise DiallelError(f"The marker {fields[0]!r} has {len(calls)} calls for {parents} parents. Correct its line.")
    if set(fields[1].split("/")) == {"+", "-"}:
        calls = [_HAPMAP_INDELS.get(call, call) for call in calls]
    elif "-" in fields[1].split("/"):
        calls = [call if "-" not in call else "/".join(call.ljust(2, "-")).replace("-", "DEL") for call in calls]
    return fields[0], calls


def _hapmap_slabs(path: Path, parents: list[str], missing: Collection[str]) -> Iterator[Slab]:
    lines = (line for line in islice(_lines(path), 1, None) if line.strip())
    for batch in _batches(lines, slab_size(len(parents))):
        names, calls = zip(*(_hapmap_calls(line, len(parents)) for line in batch), strict=True)
        yield from_letters(np.array(calls, dtype=object), names, parents, missing)
