"""SPSS, Stata and SAS."""

import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.data.columns import as_values
from mixedtests.extras import require
from mixedtests.files import transport
from mixedtests.files.calendars import calendar_of
from mixedtests.files.codebooks import Codebook, is_within
from mixedtests.files.encodings import find_encoding
from mixedtests.files.options import ReadOptions
from mixedtests.files.packing import CUT_SHORT, check_bytes, choose_table
from mixedtests.files.sheet import Sheet, some

_UNDECLARED_ENCODING = re.compile(rb"HEADER RECORD|<stata_dta><header><release>117|[\x66-\x73][\x01\x02]\x01")


def read_transport(content: bytes, options: ReadOptions, wanted: Sequence[str]) -> Sheet:
    """The one table of a transport file, or that which is chosen or has most of the wanted names."""
    members = transport.members(content)
    abouts = list(map(_about_member, members))
    names = [about.table_name or str(number) for number, about in enumerate(abouts, 1)]
    headers = {name: about.column_names for name, about in zip(names, abouts, strict=True)}
    chosen, notes = choose_table(headers, options.sheet, wanted, "table")
    return read_statistical("xport", members[names.index(chosen)], options, wanted).noting(*notes)


def read_statistical(kind: str, content: bytes, options: ReadOptions, wanted: Sequence[str]) -> Sheet:
    """`kind` is pyreadstat's name for the format. It gives the values that are declared as missing as NaN."""
    if content.startswith(b"<stata_dta>") and b"</stata_dta>" not in content:  # its value labels come last
        raise ValueError(CUT_SHORT)
    is_undeclared = bool(_UNDECLARED_ENCODING.match(content))
    encoding = {} if kind == "por" else {"encoding": "ISO-8859-1" if is_undeclared else options.encoding}
    with _reader(kind, content, **encoding) as read:
        declared = read(metadataonly=True, **({"user_missing": True} if kind == "sav" else {}))[1]
        widths = declared.variable_storage_width.values()
        check_bytes((declared.number_rows or 0) * sum(max(width or 0, 8) for width in widths))
        frame, about = read(disable_datetime_conversion=True)
    books = [_codebook(about, name, declared.missing_ranges.get(name, [])) for name in frame]
    shown = [about.original_variable_types.get(name) or "" for name in frame]
    frame, books, notes = _decoded(frame, books, options.encoding, wanted) if is_undeclared else (frame, books, [])

    lost = [name for name, key in about.variable_to_label.items() if key not in about.value_labels]
    if kind == "dta" and lost:
        notes.append(f"The file lacks the value labels that it names for {some(lost)}, and may be cut short.")

    columns, remarks = [], defaultdict(list)
    for (name, column), form in zip(frame.items(), shown, strict=True):
        values, remark = _with_times(as_values(column), kind, form)
        columns.append((name, values))
        remarks[remark].append(name)
    notes += [f"In {some(names)}, {remark}." for remark, names in remarks.items() if remark]
    codebooks = {at: book for at, book in enumerate(books) if book and columns[at][1].dtype.kind not in "mM"}
    return replace(Sheet.from_columns(columns), codebooks=codebooks, notes=notes)


@contextmanager
def _reader(kind: str, content: bytes, **settings: Any) -> Iterator[Callable[..., tuple[pd.DataFrame, Any]]]:
    """A function that reads a copy on disk, as pyreadstat needs."""
    reader = getattr(require("pyreadstat", "files"), f"read_{kind}")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data")).write_bytes(content)
        yield partial(reader, str(path), **settings)


def _about_member(member: bytes) -> Any:
    """The description of a transport file's table, which must be whole."""
    with _reader("xport", member, encoding="ISO-8859-1") as read:
        about = read(metadataonly=True)[1]
    transport.check_whole(member, sum(about.variable_storage_width.values()))
    return about


def _codebook(about: Any, name: str, missing: Sequence[Mapping[str, Any]]) -> Codebook:
    """The labels of a column's values, without those of its missing ones. Stata's .a to .z come as letters."""
    is_text = about.readstat_variable_types[name] == "string"
    ranges = [(each["lo"], each["hi"]) for each in missing]
    labels = about.variable_value_labels.get(name, {}).items()
    return {code: label for code, label in labels if isinstance(code, str) == is_text and not is_within(code, ranges)}


def _decoded(
    frame: pd.DataFrame, books: list[Codebook], declared: str | None, wanted: Sequence[str]
) -> tuple[pd.DataFrame, list[Codebook], list[str]]:
    """Text that was read as Latin-1, which keeps every byte, in its own encoding."""
    distinct = {name: column.unique() for name, column in frame.items() if column.dtype.kind == "O"}
    texts = [*frame, *(cell for cells in (*distinct.values(), *(book.values() for book in books)) for cell in cells)]
    raw = {text: text.encode("latin-1") for text in texts if isinstance(text, str) and not text.isascii()}
    if not raw:
        return frame, books, []
    encoding, notes = find_encoding(b"\n".join(raw.values()), declared, wanted, "The file's text")
    right = {text: each.decode(encoding) for text, each in raw.items()}
    for name in distinct:
        frame[name] = frame[name].map(lambda cell: right.get(cell, cell))
    books = [{code: right.get(label, label) for code, label in book.items()} for book in books]
    return frame.rename(columns=right), books, notes


def _with_times(values: Any, kind: str, shown: str) -> tuple[Any, str]:
    """The column, as dates or durations if it is shown as such, and what to remark on it."""
    calendar = calendar_of(kind, shown)
    if calendar is None or pd.api.types.infer_dtype(values) == "string":
        return values, ""
    times = calendar.times(np.asarray(values, dtype=float))
    if times is None:
        return values, calendar.remark if calendar.seconds is None else "the dates are out of range, and stay numbers"
    return times, calendar.remark
