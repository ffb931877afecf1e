"""Text files: their encoding and their separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from mixedtests.files.bulk import Body, Source, count_marks
from mixedtests.files.encodings import find_encoding
from mixedtests.files.layout import SAMPLE_ROWS, filled, find_header, from_rows
from mixedtests.files.options import ReadOptions
from mixedtests.files.sheet import MISSING, Sheet

_SEPARATORS = ("\t", ";", ",", "|", " ")
_HEAD_LINES, _LEAST_HEADS = 200, 4  # a file is long if it is so many times the size of its first lines
_SPELT = {"tab": "\t", "\\t": "\t", "space": " "}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_delimited(content: bytes, options: ReadOptions, wanted: Sequence[str]) -> Sheet:
    """Read CSV, TSV and their like."""
    text, notes = _decode(content, options.encoding, wanted)
    if "\0" in text.rstrip("\0"):
        raise ValueError("The file is neither text nor a format that is known. Save it as CSV, or give encoding=.")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if sheet := read_long(partial(io.BytesIO, text.encode(errors="surrogatepass")), options, wanted, notes):
        return sheet
    text, separator = _with_separator(text, options, wanted)
    return from_rows(list(_split(text, separator, strict=True)), wanted, options.skip_rows, notes)


def read_long(source: Source, options: ReadOptions, wanted: Sequence[str], notes: list[str]) -> Sheet | None:
    """The same for a long file in UTF-8, whose two ends show its layout. `None` unless all between is regular."""
    with source() as stream:
        head = list(islice(stream, _HEAD_LINES + (options.skip_rows or 0)))
        after_head, size = stream.tell(), stream.seek(0, io.SEEK_END)
        stream.seek(size - after_head if size > _LEAST_HEADS * after_head else size)
        tail = stream.readlines()[1:]
    if not tail or tail[-1].endswith(b"\x1a"):
        return None
    try:
        top, separator = _with_separator(b"".join(head).decode("utf-8-sig"), options, wanted)
        if not separator.isascii():
            return None
        n_lines, n_separators, has_spaces = count_marks(source, separator)
        before = n_lines + (not tail[-1].endswith(b"\n")) - len(tail)
        bottom = [(before + number, cells) for number, cells in _split(b"".join(tail).decode(), separator, strict=True)]
        ends = from_rows([*_split(top, separator, strict=True), *bottom], wanted, options.skip_rows, notes)
        first, last = ends.rows[[0, -1]]
        if first > len(head) / 2 or last < before + SAMPLE_ROWS:
            return None
        above, below = b"".join(head[: first - 1]), b"".join(tail[last - before :])
        n_separators -= (above + below).count(separator.encode())
        body = Body(source, separator, len(above), last - first + 1, len(ends.names), n_separators, has_spaces)
        as_text = [at for at, cells in enumerate(ends.columns) if 2 * len(set(cells)) < len(cells) or _has_words(cells)]
        return replace(ends, columns=body.columns(as_text), rows=np.arange(first, last + 1, dtype=np.int32))
    except ValueError:  # the careful reader finds the first fault, if it is one
        return None


def _has_words(cells: np.ndarray) -> bool:
    return bool(pd.isna(pd.to_numeric([cell for cell in cells if cell not in MISSING], errors="coerce")).any())


def _with_separator(text: str, options: ReadOptions, wanted: Sequence[str]) -> tuple[str, str]:
    """The text without any declaration of its separator, and that."""
    separator = None if options.sep is None else _SPELT.get(options.sep, options.sep)
    if declared := re.match(r'"?sep=(.)"?[;,\t]*(?=[\r\n])', text, re.IGNORECASE):
        text = text[declared.end() :]
        separator = separator or declared[1]
    if separator is None:
        sample = "".join(islice(io.StringIO(text, newline=""), SAMPLE_ROWS + max(options.skip_rows or 0, 0)))
        separator = max(_SEPARATORS, key=lambda each: _plausibility(sample, each, wanted))
    if len(separator) != 1 or separator in '"\r\n':
        raise ValueError(f"sep= must be one character, tab or space; got {options.sep!r}.")
    return text, separator


def _split(text: str, separator: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # An unclosed quote swallows the rows after it, where a cell of several lines would not hold whole rows.
            spanned = reader.line_num - number
            if strict and spanned and any(_holds_a_row(cell, separator, len(cells)) for cell in cells):
                raise csv.Error
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        if strict:
            raise ValueError(f"Row {number} opens a quote that it does not close. Correct that row.") from None


def _holds_a_row(cell: str, separator: str, width: int) -> bool:
    later = cell.splitlines()[1:]
    return bool(later) and all(line.count(separator) >= max(width - 1, 1) for line in later[:3])


def _plausibility(sample: str, separator: str, wanted: Sequence[str]) -> tuple[float, ...]:
    """Best if it reveals the wanted headers, then if it splits the header and the rows alike."""
    rows = [row for row in _split(sample, separator, strict=False) if filled(row[1])]
    if not rows:
        return (0,)
    at, n_found = find_header(rows, wanted)
    width = len(rows[at][1])
    alike = sum(len(cells) - width in (0, 1) for _, cells in rows[at:]) / len(rows[at:])
    return width > 1, n_found, round(alike, 1), -at


def _decode(content: bytes, encoding: str | None, wanted: Sequence[str]) -> tuple[str, list[str]]:
    start = content[:2000]
    encoding = encoding or next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    encoding, notes = find_encoding(content, encoding, wanted)
    return content.decode(encoding), notes
