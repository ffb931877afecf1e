"""The data frames of R's .rds and .RData files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.files import rstream
from mixedtests.files.calendars import DAY, Calendar
from mixedtests.files.codebooks import Codebook, is_within
from mixedtests.files.encodings import find_encoding
from mixedtests.files.options import ReadOptions
from mixedtests.files.packing import check_bytes, choose_table
from mixedtests.files.rstream import Node
from mixedtests.files.sheet import Sheet

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": DAY, "weeks": 7 * DAY}
_NUMBERS = (rstream.LOGICAL, rstream.INTEGER, rstream.REAL)


def read_r(content: bytes, options: ReadOptions, wanted: Sequence[str]) -> Sheet:
    """The one frame of an .rds file, or that of an .RData file which is chosen or has most of the wanted names."""
    root, native = rstream.parse(content)
    objects = _Objects(len(content))
    found = (root.value or []) if content.startswith(b"RD") else [("data", root)]
    frames = [(name, node) for name, node in found if "data.frame" in objects.texts(node, "class")]
    if not frames:
        raise ValueError("The file holds no data frame. In R, save as.data.frame() of the table.")
    unmarked = b"\n".join(dict.fromkeys(text for name, frame in frames for text in _unmarked(name, frame)))
    declared = options.encoding or (native if _is_code_page(native) else None)
    objects.encoding, notes = find_encoding(unmarked, declared if unmarked else None, wanted, "The file's text")
    by_name = {objects.text(name): frame for name, frame in frames}
    headers = {name: objects.texts(frame, "names") for name, frame in by_name.items()}
    chosen, choice = choose_table(headers, options.sheet, wanted, "data frame")
    return objects.sheet(by_name[chosen]).noting(*notes, *choice)


def _is_code_page(native: str | None) -> bool:
    """R in the C locale or in UTF-8 passes on the bytes of any file that it read, so those two settle nothing."""
    return native is not None and native.upper() not in ("", "UTF-8", "ANSI_X3.4-1968", "US-ASCII", "ASCII", "UNKNOWN")


def _unmarked(name: Any, node: Node) -> list[bytes]:
    """All the text in an object and its `name` that does not say what its encoding is."""
    found, stack = [name], [node]
    while stack:
        node = stack.pop()
        stack += node.attributes.values()
        if node.kind == rstream.TEXT:
            found += node.value
        elif node.kind == rstream.LIST:
            stack += node.value
        elif node.kind == rstream.COMPACT and node.value[1].kind == rstream.PAIRS:
            stack.append(node.value[1].value[0][1])
    return [text for text in found if isinstance(text, bytes)]


class _Objects:
    """Converts parsed objects. `size` counts the bytes of the file and of the sequences that were written out."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.encoding = "latin-1"

    def text(self, text: Any) -> Any:
        """One string, or `None` for R's NA."""
        return text.decode(self.encoding) if isinstance(text, bytes) else text

    def texts(self, node: Node, attribute: str) -> list[Any]:
        """An attribute that is text; empty if there is no such one."""
        value = self._whole(node.attributes.get(attribute, Node(0)))
        return list(map(self.text, value.value)) if value.kind == rstream.TEXT else []

    def sheet(self, frame: Node) -> Sheet:
        """Row names that are text become a first column without a header."""
        nodes = [self._whole(node) for node in self._whole(frame).value]
        names = [name or "" for name in self.texts(frame, "names")]
        columns = [(name, self._column(node), self._codebook(node)) for name, node in zip(names, nodes, strict=True)]
        if row_names := self.texts(frame, "row.names"):
            columns.insert(0, ("", np.array(row_names, dtype=object), {}))
        kept = [(name, values, book) for name, values, book in columns if values is not None]
        nested = [name for name, values, _ in columns if values is None]
        return replace(
            Sheet.from_columns([(name, values) for name, values, _ in kept]),
            codebooks={at: book for at, (_, _, book) in enumerate(kept) if book},
            notes=[f"Left out {', '.join(nested)}, which hold lists or matrices."] if nested else [],
        )

    def _whole(self, node: Node) -> Node:
        """A vector that R keeps in a compact form, written out. It stores 1:1e9 in a few bytes."""
        if node.kind != rstream.COMPACT:
            return node
        form, state = node.value
        if form in ("compact_intseq", "compact_realseq"):
            length, start, step = state.value
            self.size += 8 * int(length)
            check_bytes(self.size)
            return Node(rstream.REAL, start + step * np.arange(int(length)), node.attributes)
        inner = self._whole(state.value[0][1] if state.kind == rstream.PAIRS else state)
        if form == "deferred_string":
            penalty = int(state.value[1][1].value[0]) if inner.kind == rstream.REAL else 99
            inner = Node(rstream.TEXT, [_as_character(number, penalty) for number in _floats(inner)])
        elif not form.startswith(("wrap_", "arrow::")):
            return Node(0)
        return replace(inner, attributes=node.attributes)

    def _column(self, node: Node) -> Any:
        """`None` for lists and matrices."""
        classes = self.texts(node, "class")
        if "dim" in node.attributes and np.prod(self._whole(node.attributes["dim"]).value[1:]) != 1:
            return None
        if node.kind != rstream.TEXT and node.kind not in _NUMBERS:
            return None
        if "integer64" in classes:
            whole = node.value.astype("<f8").view("<i8")
            return np.where(whole == np.iinfo(np.int64).min, None, whole.astype(object))
        values = self._values(node)
        if ranges := self._missing_ranges(node):
            values[[each is not None and is_within(each, ranges) for each in values.tolist()]] = None
        if node.kind == rstream.TEXT:
            return values
        if "factor" in classes:
            levels = ["NA" if level is None else level for level in self.texts(node, "levels")]
            return pd.Categorical.from_codes(np.nan_to_num(values).astype(int) - 1, levels, "ordered" in classes)
        if calendar := self._calendar(node, classes):
            times = calendar.times(np.where(np.isinf(values), np.nan, values))  # as min() of no dates is
            return values if times is None else times
        return pd.arrays.BooleanArray(values != 0, np.isnan(values)) if node.kind == rstream.LOGICAL else values

    def _values(self, node: Node) -> np.ndarray:
        node = self._whole(node)
        return np.array(list(map(self.text, node.value)), dtype=object) if node.kind == rstream.TEXT else _floats(node)

    def _calendar(self, node: Node, classes: list[str]) -> Calendar | None:
        if "difftime" in classes:
            return Calendar(lambda counts: counts * _SECONDS[self.texts(node, "units")[0]], is_elapsed=True)
        if "Date" in classes or "POSIXct" in classes:
            return Calendar(lambda counts: counts * (DAY if "Date" in classes else 1))
        return None

    def _missing_ranges(self, node: Node) -> list[tuple[Any, Any]]:
        """SPSS's user-defined missing values, which haven keeps among the others."""
        if not {"haven_labelled_spss", "labelled_spss"} & set(self.texts(node, "class")):
            return []
        given = {key: self._values(each) for key, each in node.attributes.items() if key in ("na_values", "na_range")}
        ranges = [(value, value) for value in given.get("na_values", ())]
        return [*ranges, tuple(given["na_range"])] if "na_range" in given else ranges

    def _codebook(self, node: Node) -> Codebook:
        """The value labels that haven keeps from SPSS, Stata and SAS, without those of missing values."""
        if "labels" not in node.attributes or "haven_labelled" not in self.texts(node, "class"):
            return {}
        codes, ranges = node.attributes["labels"], self._missing_ranges(node)
        labels = zip(self._values(codes).tolist(), self.texts(codes, "names"), strict=True)
        return {code: label for code, label in labels if not pd.isna(code) and not is_within(code, ranges)}


def _floats(node: Node) -> Floats:
    if node.kind != rstream.REAL:
        return np.where(node.value == rstream.NA_INTEGER, np.nan, node.value)
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
        return node.value.astype(float) + 0.0


def _as_character(number: float, penalty: int) -> str | None:
    """As R spells it: with up to 15 digits, and in fixed notation unless that is wider by more than `penalty`."""
    if not np.isfinite(number):
        return None if np.isnan(number) else str(number).replace("inf", "Inf")
    rounded = float(f"{number:.15g}")
    fixed, powered = np.format_float_positional(rounded, trim="-"), np.format_float_scientific(rounded, trim="-")
    return fixed if len(fixed) <= len(powered) + penalty else powered
