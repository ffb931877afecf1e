"""Parquet and Feather."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from mixedtests.data.columns import as_values
from mixedtests.extras import require
from mixedtests.files.options import ReadOptions
from mixedtests.files.packing import check_bytes, check_cells
from mixedtests.files.sheet import Sheet

_FRAME_MARKS = (0x184D2204, 0xFD2FB528)  # with which LZ4 and Zstandard start their data


def read_parquet(content: bytes, options: ReadOptions, wanted: Sequence[str]) -> Sheet:
    """The footer tells the size before anything is unpacked."""
    file = require("pyarrow.parquet", "files").ParquetFile(io.BytesIO(content))
    about = file.metadata
    check_cells(about.num_rows, about.num_columns)
    check_bytes(sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)))
    return _from_arrow(file.read())


def read_feather(content: bytes, options: ReadOptions, wanted: Sequence[str]) -> Sheet:
    """pyarrow hides the unpacked size, but it stands in the eight aligned bytes before each compressed buffer."""
    words = np.frombuffer(content, "<i8", len(content) // 8)
    sizes = words[:-1][np.isin(words[1:] & 0xFFFFFFFF, _FRAME_MARKS)]
    check_bytes(int(sizes[(sizes > 0) & (sizes < 2**48)].sum()))
    stream = io.BytesIO(content)
    if content.startswith(b"FEA1"):
        table = require("pyarrow.feather", "files").read_table(stream)
    else:
        table = require("pyarrow.ipc", "files").open_file(stream).read_all()
    check_cells(table.num_rows, table.num_columns)
    return _from_arrow(table)


def _from_arrow(table: Any) -> Sheet:
    """Column by column, since pandas cannot rebuild every type that it records. A named index comes first."""
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    columns = [(name, as_values(column)) for name, column in zip(table.column_names, table.columns, strict=True)]
    ranges = [each for each in index if isinstance(each, dict) and each["name"] is not None]
    return Sheet.from_columns(
        [
            *((each["name"], np.arange(each["start"], each["stop"], each["step"])) for each in ranges),
            *(column for column in columns if column[0] in index and not column[0].startswith("__index_level_")),
            *(column for column in columns if column[0] not in index),
        ]
    )
