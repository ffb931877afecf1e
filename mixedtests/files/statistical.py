"""SPSS, Stata and SAS."""

import datetime
import re
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from mixedtests.data.columns import as_values
from mixedtests.extras import require
from mixedtests.files.options import ReadOptions
from mixedtests.files.packing import check_bytes
from mixedtests.files.sheet import Sheet

_TIME = re.compile(r"TIME[\d.]*")


def read_statistical(kind: str, content: bytes, options: ReadOptions, wanted: Sequence[str]) -> Sheet:
    """`kind` is pyreadstat's name for the format."""
    reader = getattr(require("pyreadstat", "files"), f"read_{kind}")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data")).write_bytes(content)
        read = partial(reader, str(path), **({} if kind == "por" else {"encoding": options.encoding}))
        about = read(metadataonly=True)[1]
        check_bytes(
            (about.number_rows or 0) * sum(max(width or 0, 8) for width in about.variable_storage_width.values())
        )
        frame, about = read()
        # pyreadstat shows an elapsed time as a time of day, which loses its whole days.
        # Its older releases do not know a format such as TIME8 for one.
        timed = [name for name, shown in about.original_variable_types.items() if _TIME.fullmatch(str(shown))]
        if clocks := [name for name, column in frame.items() if name in timed or _holds_clock_times(column)]:
            raw = read(usecols=clocks, disable_datetime_conversion=True)[0]
            frame[clocks] = raw[clocks].apply(pd.to_timedelta, unit="ms" if kind == "dta" else "s")
    sheet = Sheet.from_columns([(name, as_values(column)) for name, column in frame.items()])
    labels = about.variable_value_labels
    return replace(sheet, codebooks={at: labels[name] for at, name in enumerate(frame) if name in labels})


def _holds_clock_times(column: pd.Series) -> bool:
    return column.dtype == object and any(isinstance(cell, datetime.time) for cell in column.dropna()[:1])
