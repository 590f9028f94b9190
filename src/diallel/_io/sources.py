"""A file's bytes, unpacked, and what kind of file they are."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO

import pandas as pd

from diallel._errors import DiallelError, listing

Source = str | os.PathLike[str] | IO[str] | IO[bytes]

_TABLES = {".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods", ".parquet"}
_FOREIGN = {
    rb"%PDF-": "a PDF",
    rb"\$FL[23]@": "an SPSS file",
    rb"<stata_dta>": "a Stata file",
    rb"RD[XA][23]\n|X\n\0\0": "an R data file",
    rb"ARROW1\0|FEA1": "a Feather file",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar[\0 ]": "an archive that must be unpacked first",
    rb"\x80[\x02-\x05]": "a pickle (saved fits are opened by dl.load)",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)": "a web page or XML",
    rb"\{\\rtf": "a document",
}


def _unzipped(content: bytes) -> bytes:
    """The one table in an archive. A workbook is an archive too, and stays as it is."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if {"[Content_Types].xml", "mimetype", "xl/workbook.xml", "content.xml"} & set(names):
            return content
        files = [name for name in names if not re.search(r"/$|(^|/)(\.[^/.]|__MACOSX)", name)]
        tables = [name for name in files if PurePosixPath(name).suffix.lower() in _TABLES] or files
        tables = [name for name in tables if "readme" not in name.lower()] or tables
        if len(tables) != 1:
            raise DiallelError(f"The archive holds {listing(tables) or 'no file'}. Unzip it, and read one file.")
        return archive.read(tables[0])


_PACKINGS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
    rb"PK\x03\x04|PK\x05\x06": _unzipped,
}


def content_of(path: Source) -> bytes | str:
    if not isinstance(path, str | os.PathLike) and not hasattr(path, "read"):
        raise DiallelError(f"dl.read takes a path or an open file, not {type(path).__name__}.")
    try:
        content = path.read() if hasattr(path, "read") else Path(path).expanduser().read_bytes()
    except UnicodeDecodeError as error:
        raise DiallelError(f"The file was opened as text, and cannot be read so ({error}). Give its path.") from None
    if isinstance(content, str):
        return content
    for mark, unpack in _PACKINGS.items():
        if re.match(mark, content):
            try:
                content = unpack(content)
            except DiallelError:
                raise
            except (EOFError, OSError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as why:
                raise DiallelError(
                    f"The compressed file is cut short, damaged or locked ({why}). Copy it again, or unpack it first."
                ) from None
    return content


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1\x15")


def require_text(content: bytes) -> None:
    start = content[:2000]
    kind = next((kind for mark, kind in _FOREIGN.items() if re.match(mark, start)), None)
    two_byte = start.startswith((b"\xff\xfe", b"\xfe\xff")) or start.count(0) > len(start) / 4
    if not kind and not two_byte and len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > max(2, len(start) / 50):
        kind = "binary"
    if kind:
        raise DiallelError(f"This is not a text file or a workbook, but {kind}. Save the table as CSV or Excel.")


def from_parquet(content: bytes) -> pd.DataFrame:
    try:
        return pd.read_parquet(io.BytesIO(content))
    except ImportError:
        raise DiallelError("This is Parquet, not a text file. To read it: pip install 'diallel[parquet]'.") from None
    except (OSError, ValueError, NotImplementedError) as error:
        raise DiallelError(f"The Parquet file is cut short or damaged ({error}). Copy it again.") from None
