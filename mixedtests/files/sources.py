"""From a path to a sheet, whatever the format. The content decides, not the suffix."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from mixedtests.files.columnar import read_feather, read_parquet
from mixedtests.files.delimited import read_delimited, read_long
from mixedtests.files.options import ReadOptions
from mixedtests.files.packing import check_bytes, is_packed, unpacked
from mixedtests.files.r import read_r
from mixedtests.files.sheet import Sheet
from mixedtests.files.statistical import read_statistical, read_transport
from mixedtests.files.workbooks import read_workbook

_START_BYTES = 512  # which tell any format


@dataclass(frozen=True)
class Format:
    """A binary format, known by how its files start."""

    name: str
    start: bytes
    read: Callable[[bytes, ReadOptions, Sequence[str]], Sheet]
    has_sheets: bool = False


FORMATS = (
    Format("a workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0", read_workbook, has_sheets=True),
    Format("Parquet", rb"PAR1.{0,200}\x00", read_parquet),
    Format("Feather", rb"ARROW1\x00|FEA1\x00", read_feather),
    Format("R's data", rb"RD[ABX][23]\r?\n|X\n\x00|B\n[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n", read_r, has_sheets=True),
    Format("SPSS's data", rb"\$FL[23]", partial(read_statistical, "sav")),
    Format("SPSS's portable data", rb".{0,200}SPSS PORT FILE|.{450,480}SPSSPORT", partial(read_statistical, "por")),
    Format("Stata's data", rb"<stata_dta>|.[\x01\x02]\x01\x00", partial(read_statistical, "dta")),
    Format("SAS's data", rb".{12}\xc2\xea\x81\x60", partial(read_statistical, "sas7bdat")),
    Format("SAS's transport data", rb"HEADER RECORD\*", read_transport, has_sheets=True),
)


def read_sheet(path: str, options: ReadOptions, wanted: Sequence[str]) -> Sheet:
    """The raw cells of a file. The `wanted` names help to find the table and its header."""
    if sheet := _from_disk(path, options, wanted):
        return sheet
    content, chose_a_file = unpacked(path, options.sheet)
    if chose_a_file:
        options = replace(options, sheet=None)
    found = _format_of(content)
    if options.sheet is not None and not (found and found.has_sheets):
        raise ValueError(f"sheet= is for files that hold several tables, and {path} is not one. Leave it out.")
    if found is None:
        return read_delimited(content, options, wanted)
    try:
        return found.read(content, options, wanted)
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # each library has exceptions of its own
        if type(error) is ValueError and error.args and str(error).endswith("."):
            raise
        raise ValueError(
            f"Cannot read the file as {found.name}: {error}. Save it again, or export it as CSV."
        ) from None


def _from_disk(path: str, options: ReadOptions, wanted: Sequence[str]) -> Sheet | None:
    """A long text file that is read as a stream, and so never held whole."""
    with suppress(OSError):
        if path == "-" or options.sheet is not None or options.encoding or not (file := Path(path)).is_file():
            return None
        check_bytes(file.stat().st_size)
        with file.open("rb") as stream:
            start = stream.read(_START_BYTES)
        return (
            None if is_packed(start) or _format_of(start) else read_long(lambda: file.open("rb"), options, wanted, [])
        )
    return None


def _format_of(content: bytes) -> Format | None:
    return next((each for each in FORMATS if re.match(each.start, content, re.DOTALL)), None)
