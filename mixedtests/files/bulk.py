"""The body of a long text file, parsed by pandas. Any irregular row leaves the whole file to the careful reader."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.files.lazy import Coded, LazyColumn
from mixedtests.files.sheet import MISSING

Source = Callable[[], IO[bytes]]  # opens the file at its start

_BLOCK_BYTES = 2**18
_CHUNK_CELLS, _LEAST_CHUNK_ROWS = 2**18, 2_000
_FEW_CELLS = 2**10  # pandas would make room for as many distinct cells as there are rows
# From 3.1 on, pandas rounds every number as Python does.
_EXACT = {} if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1) else {"float_precision": "round_trip"}


class Irregular(ValueError):
    """The file has more to it than a line for each row and a cell for each column."""


def count_marks(source: Source, separator: str) -> tuple[int, int, bool]:
    """A file's line feeds and separators, and whether it has spaces. It must be UTF-8, with no other line ends."""
    n_lines, n_separators, has_spaces = 0, 0, False
    with source() as stream:
        while block := stream.read(_BLOCK_BYTES) + stream.readline():
            marks = np.frombuffer(block, np.uint8)
            if b"\0" in block or (b"\r" in block and (marks[1:][marks[:-1] == ord("\r")] != ord("\n")).any()):
                raise Irregular
            if not block.isascii():
                block.decode()
            n_lines += int(np.count_nonzero(marks == ord("\n")))
            n_separators += int(np.count_nonzero(marks == ord(separator)))
            has_spaces |= b" " in block
    return n_lines, n_separators, has_spaces


@dataclass(frozen=True)
class Body:
    """`n_rows` lines of `width` cells from the byte at `start`, with `n_separators` in all."""

    source: Source
    separator: str
    start: int
    n_rows: int
    width: int
    n_separators: int
    has_spaces: bool  # to skip them costs a fifth more

    def columns(self, as_text: Sequence[int]) -> list[LazyColumn]:
        """Those at the places `as_text` are kept as they are written, and the others as numbers if they can be."""
        texts = {at: _Texts(self.n_rows) for at in as_text}
        numbers = {at: np.empty(self.n_rows) for at in range(self.width) if at not in texts}
        gaps = dict.fromkeys(numbers, sorted(MISSING))
        for rows, chunk in self._chunks(dtype=dict.fromkeys(texts, object), na_values=gaps):
            if chunk.shape[1] != self.width:
                raise Irregular
            for at, values in chunk.items():
                if at in texts:
                    texts[at].add(rows, values.to_numpy())
                elif at in numbers and values.dtype.kind in "iuf":
                    numbers[at][rows] = values.to_numpy()
                else:
                    numbers.pop(at, None)
        numbers = {at: values for at, values in numbers.items() if _are_plain(values)}
        columns = [
            LazyColumn(texts[at].coded if at in texts else partial(self._text, at), numbers.get(at))
            for at in range(self.width)
        ]
        self._check(columns)
        return columns

    def _check(self, columns: Sequence[LazyColumn]) -> None:
        """pandas refuses a long row, but fills up a short one, and keeps one that has only separators."""
        worded = [column.coded for column in columns if column.numbers is None]
        if n_quoted := self.n_separators - self.n_rows * (self.width - 1):
            n_quoted -= sum(
                np.bincount(codes) @ [cell.count(self.separator) for cell in cells] for codes, cells in worded
            )
        empty = np.arange(self.n_rows, dtype=np.int32)
        for column in sorted(columns, key=lambda column: column.numbers is None):
            if not len(empty):
                break
            if column.numbers is not None:
                empty = empty[np.isnan(column.numbers)[empty]]
            else:
                codes, cells = column.coded
                empty = empty[np.array([not cell.strip() for cell in cells])[codes[empty]]]
        last = columns[-1]
        is_open = "" in last.coded[1] if last.numbers is None else np.isnan(last.numbers).any()
        if n_quoted or len(empty) or (is_open and self.separator == " "):  # two spaces count twice and split once
            raise Irregular

    def _text(self, at: int) -> Coded:
        texts = _Texts(self.n_rows)
        for rows, chunk in self._chunks(dtype=object, usecols=[at]):
            texts.add(rows, chunk[at].to_numpy())
        return texts.coded()

    def _chunks(self, **options: Any) -> Iterator[tuple[slice, pd.DataFrame]]:
        layout = {"sep": self.separator, "header": None, "nrows": self.n_rows, "skipinitialspace": self.has_spaces}
        layout |= {"skip_blank_lines": False, "keep_default_na": False, "low_memory": False}
        size, done = max(_CHUNK_CELLS // self.width, _LEAST_CHUNK_ROWS), 0
        with self.source() as stream:
            stream.seek(self.start)
            with pd.read_csv(stream, chunksize=size, **layout, **options, **_EXACT) as chunks:
                for chunk in chunks:
                    yield slice(done, done := done + len(chunk)), chunk
        if done < self.n_rows:
            raise Irregular


class _Texts:
    """One column's cells, gathered chunk by chunk."""

    def __init__(self, n_rows: int) -> None:
        self.codes, self.cells, self.n_cells = np.empty(n_rows, dtype=np.int32), list[np.ndarray](), 0

    def add(self, rows: slice, cells: np.ndarray) -> None:
        """pandas makes one object of a chunk's equal cells, and addresses are quicker to tell apart than texts."""
        codes, addresses = pd.factorize(np.frombuffer(cells.tobytes(), np.intp), size_hint=_FEW_CELLS)
        one_of_each = np.empty(len(addresses), dtype=np.intp)
        one_of_each[codes] = np.arange(len(codes))
        distinct = cells[one_of_each]
        self.codes[rows] = codes + self.n_cells
        self.cells.append(distinct)
        self.n_cells += len(distinct)

    def coded(self) -> Coded:
        places, cells = pd.factorize(np.concatenate(self.cells))
        if places.min() < 0 or "\n" in "".join(cells.tolist()):  # a short row, or one of several lines
            raise Irregular
        self.codes, self.cells = places.astype(np.min_scalar_type(-len(cells) - 1))[self.codes], [cells]
        return self.codes, cells


def _are_plain(values: Floats) -> bool:
    return bool(np.isfinite(np.fmin.reduce(values)) and np.isfinite(np.fmax.reduce(values)))
