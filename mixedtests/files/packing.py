"""The bytes of a file, unpacked, and never more of them than the limit."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from mixedtests import limits
from mixedtests.files.sheet import fold

CUT_SHORT = "The file is cut short or damaged. Get it again from its source."

_SPLIT = "Split the file, or keep only the columns in use."
_STREAMS = {"gzip": (rb"\x1f\x8b", gzip), "bzip2": (rb"BZh\d1AY&SY", bz2), "xz": (rb"\xfd7zXZ\x00", lzma)}
_NO_TABLE = re.compile(r"(^|/)(\.|__MACOSX|read_?me|licen[cs]e)|\.(pdf|docx?|md|html?|png|jpe?g|r|py|sas|do)$", re.I)
_MOST_LAYERS = 4


def check_bytes(size: int) -> None:
    """Refuse so much unpacked data."""
    limits.check_limit(size, limits.MAX_FILE_BYTES, "bytes of unpacked data", _SPLIT)


def check_cells(n_rows: int, n_columns: int) -> None:
    """Refuse a table that packs well but would not fit in memory."""
    limits.check_limit(n_rows * n_columns, limits.MAX_MATRIX_CELLS, "cells", _SPLIT)


def choose(wanted: str | int, names: Sequence[str], what: str) -> str:
    """The sheet, frame or file that the option `sheet` gives by name or from 1."""
    known = {str(number): name for number, name in enumerate(names, 1)} | {fold(name): name for name in names}
    if fold(str(wanted)) not in known:
        raise ValueError(f"There is no {what} {wanted!r}. Give sheet= one of: {', '.join(names)}.")
    return known[fold(str(wanted))]


def choose_table(
    headers: Mapping[str, Sequence[str]], given: str | int | None, wanted: Sequence[str], what: str
) -> tuple[str, list[str]]:
    """The table that the option `sheet` gives, or else the one with most of the `wanted` names, with a note."""
    if given is not None:
        return choose(given, list(headers), what), []
    names = set(map(fold, wanted))
    merits = {name: len(names & set(map(fold, header))) for name, header in headers.items()}
    best, *tied = (name for name in headers if merits[name] == max(merits.values()))
    if tied:
        raise ValueError(f"The file holds several {what}s. Give sheet= one of: {', '.join(headers)}.")
    return best, [f"Read the {what} {best!r}; sheet= chooses among {', '.join(headers)}."] if len(headers) > 1 else []


def is_workbook(content: bytes) -> bool:
    """Whether a zip is a spreadsheet's, and no archive."""
    return bool({"[Content_Types].xml", "mimetype"} & set(zipfile.ZipFile(io.BytesIO(content)).namelist()))


def is_packed(content: bytes) -> bool:
    """Whether it starts as a compressed stream does."""
    return any(re.match(magic, content) for magic, _ in _STREAMS.values())


def unpacked(path: str, member: str | int | None) -> tuple[bytes, bool]:
    """The content, and whether `member` was used to choose among the files of a zip."""
    content, used = _read(path), False
    for _ in range(_MOST_LAYERS):
        kind = next((kind for kind, (magic, _) in _STREAMS.items() if re.match(magic, content)), "zip")
        try:
            if kind != "zip":
                content = _bounded(_STREAMS[kind][1].open(io.BytesIO(content)))
            elif content.startswith(b"PK\x03\x04") and not is_workbook(content):
                content, used = _from_archive(zipfile.ZipFile(io.BytesIO(content)), member)
            else:
                return content, used
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
            raise ValueError(f"{path} is a damaged or incomplete {kind} file. Get it again.") from None
        except RuntimeError as error:  # a password, or a method of compression that Python lacks
            raise ValueError(f"Cannot unpack {path}: {error}. Unpack it yourself.") from None
    raise ValueError(f"{path} is packed many times over. Unpack it yourself.")


def _from_archive(archive: zipfile.ZipFile, member: str | int | None) -> tuple[bytes, bool]:
    files = [each.filename for each in archive.infolist() if not each.is_dir()]
    tables = [name for name in files if not _NO_TABLE.search(name)]
    if len(tables) != 1 and member is None:
        raise ValueError(
            f"The zip holds {len(tables)} tables, not one. Give sheet= one of: {', '.join(tables or files)}."
        )
    by_name = {fold(PurePosixPath(name).name): name for name in tables}
    used = member is not None and (len(tables) != 1 or fold(str(member)) in by_name)
    name = by_name.get(fold(str(member))) or choose(str(member), tables or files, "file") if used else tables[0]
    return _bounded(archive.open(name)), used


def _read(path: str) -> bytes:
    if path == "-":
        return _bounded(sys.stdin.buffer)
    try:
        check_bytes(Path(path).stat().st_size)
        with open(path, "rb") as stream:
            return _bounded(stream)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _bounded(stream: Any) -> bytes:
    parts, size = [], 0
    while part := stream.read(2**24):
        parts.append(part)
        check_bytes(size := size + len(part))
    return b"".join(parts)
