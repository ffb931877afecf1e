"""From a path to a sheet, whatever the format. The content decides, not the suffix, wherever it can."""

import gzip
import io
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixedtests import limits
from mixedtests.cli.files.delimited import read_delimited
from mixedtests.cli.files.sheet import Sheet, fold, from_rows, tidy
from mixedtests.cli.options import Options
from mixedtests.extras import require

_SPLIT = "Split the file, or keep only the columns in use."


def read_sheet(options: Options, wanted: Sequence[str]) -> Sheet:
    """Read `options.file`. The `wanted` names help to find the header."""
    content = _content(options.file)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _guarded("a workbook", partial(_workbook, content, options, wanted))
    if options.sheet is not None:
        raise ValueError(f"--sheet is for workbooks, and {options.file} is not one. Leave it out.")
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:200]):
        return _guarded("Parquet", partial(_parquet, content))
    statistical = {
        "sav": content.startswith((b"$FL2", b"$FL3")),
        "dta": content.startswith(b"<stata_dta>") or (content[1:4] in (b"\1\1\0", b"\2\1\0")),
        "sas7bdat": content[12:16] == b"\xc2\xea\x81\x60",
        "xport": content.startswith(b"HEADER RECORD*"),
    }
    for kind, recognised in statistical.items():
        if recognised:
            return _guarded(kind, partial(_statistical, content, kind, options.encoding))
    return read_delimited(content, options, wanted)


def _content(file: str) -> bytes:
    def within_limit(size: int) -> None:
        limits.check_limit(size, limits.MAX_FILE_BYTES, "bytes of data", _SPLIT)

    def bounded(stream: Any) -> bytes:
        parts, size = [], 0
        while part := stream.read(2**24):
            parts.append(part)
            within_limit(size := size + len(part))
        return b"".join(parts)

    if file == "-":
        content = bounded(sys.stdin.buffer)
    else:
        try:
            within_limit(Path(file).stat().st_size)
            with open(file, "rb") as stream:
                content = bounded(stream)
        except OSError as error:
            raise ValueError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        return bounded(gzip.open(io.BytesIO(content)))
    except (OSError, EOFError, zlib.error):
        raise ValueError(f"{file} is a damaged or incomplete gzip file. Get it again.") from None


def _guarded(kind: str, read: Callable[[], Sheet]) -> Sheet:
    try:
        return read()
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # each library has exceptions of its own
        if type(error) is ValueError:
            raise
        raise ValueError(f"Cannot read the file as {kind}: {error}. Save it again, or export it as CSV.") from None


def _workbook(content: bytes, options: Options, wanted: Sequence[str]) -> Sheet:
    calamine = require("python_calamine", "files")
    if content.startswith(b"PK"):
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
        limits.check_limit(size, limits.MAX_FILE_BYTES, "bytes of unpacked data", _SPLIT)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    names, notes = book.sheet_names, []
    if options.sheet is None:
        chosen = next((name for name in names if book.get_sheet_by_name(name).height > 1), names[0])
        notes = [f"Read the sheet {chosen!r}; --sheet chooses among {', '.join(names)}."] * (len(names) > 1)
    else:
        known = {str(number): name for number, name in enumerate(names, 1)} | {fold(name): name for name in names}
        if (chosen := known.get(fold(options.sheet))) is None:
            raise ValueError(f"The workbook has no sheet {options.sheet!r}. Give --sheet one of: {', '.join(names)}.")
    rows = book.get_sheet_by_name(chosen).to_python(skip_empty_area=False)
    return from_rows(list(enumerate(rows, 1)), wanted, options.skip_rows, notes)


def _parquet(content: bytes) -> Sheet:
    file = require("pyarrow.parquet", "files").ParquetFile(io.BytesIO(content))
    limits.check_limit(file.metadata.num_rows * file.metadata.num_columns, limits.MAX_MATRIX_CELLS, "cells", _SPLIT)
    frame = file.read().to_pandas(integer_object_nulls=True)
    return _from_frame(frame.reset_index(drop=not any(frame.index.names)))


def _statistical(content: bytes, kind: str, encoding: str | None) -> Sheet:
    read = getattr(require("pyreadstat", "files"), f"read_{kind}")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data")).write_bytes(content)
        frame, about = read(str(path), encoding=encoding)
    labels = about.variable_value_labels
    return replace(_from_frame(frame), codebooks={at: labels[name] for at, name in enumerate(frame) if name in labels})


def _from_frame(frame: pd.DataFrame) -> Sheet:
    if frame.empty:
        raise ValueError("The file has no rows of data. Check that it is the right file.")
    columns = [column.to_numpy(None if column.dtype in (float, int) else object) for _, column in frame.items()]
    return Sheet(list(map(tidy, frame.columns)), columns, np.arange(1, len(frame) + 1))
