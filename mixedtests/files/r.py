"""R's .rds and .RData files. rdata parses them, and only the frames are converted: nothing in them is run."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.extras import require
from mixedtests.files.options import ReadOptions
from mixedtests.files.packing import check_bytes, choose
from mixedtests.files.sheet import Sheet, fold

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


def read_r(content: bytes, options: ReadOptions, wanted: Sequence[str]) -> Sheet:
    """The one frame of an .rds file, or that of an .RData file which is chosen or has most of the wanted names."""
    parsed = _parse(content)
    objects = _Objects(options.encoding or parsed.extra.encoding)
    found = objects.pairs(parsed.object) if content.startswith(b"RD") else [("data", parsed.object)]
    frames = {name: value for name, value in found if "data.frame" in objects.texts(value, "class")}
    if not frames:
        raise ValueError("The file holds no data frame. In R, save as.data.frame() of the table.")
    if options.sheet is not None:
        return objects.sheet(frames[choose(options.sheet, list(frames), "data frame")])
    names = set(map(fold, wanted))
    merits = {name: len(names & set(map(fold, objects.texts(frame, "names")))) for name, frame in frames.items()}
    best, *tied = (name for name in frames if merits[name] == max(merits.values()))
    if tied:
        raise ValueError(f"The file holds several data frames. Give sheet= one of: {', '.join(frames)}.")
    sheet = objects.sheet(frames[best])
    return (
        sheet.noting(f"Read the frame {best!r}; sheet= chooses among {', '.join(frames)}.")
        if len(frames) > 1
        else sheet
    )


def _parse(content: bytes) -> Any:
    """R stores 1:1e9 in a few bytes, so such sequences count towards the limit before they are written out.

    They are written out here, since rdata cuts a falling one such as 10:1 short.
    """
    parser, size = require("rdata.parser", "files"), len(content)

    def sequence(state: Any) -> Any:
        nonlocal size
        length, start, step = state.value
        check_bytes(size := size + 8 * int(length))
        return state.info, start + step * np.arange(int(length))

    constructors = {**parser.DEFAULT_ALTREP_MAP, b"compact_intseq": sequence, b"compact_realseq": sequence}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the suffix, which it is not told
        return parser.parse_data(content, altrep_constructor_dict=constructors)


class _Objects:
    """Reads parsed objects whose text is in `encoding`, unless it is marked otherwise."""

    def __init__(self, encoding: str | None) -> None:
        self.encoding = encoding if encoding and encoding != "ANSI_X3.4-1968" else "utf-8"  # R in the C locale
        self.decode = require("rdata.conversion", "files").convert_char

    def pairs(self, node: Any) -> Iterator[tuple[str, Any]]:
        """The entries of a pair list, which is how R stores attributes and the objects of a workspace."""
        while node is not None and node.info.type.name == "LIST":
            yield self._text((node.tag.referenced_object or node.tag).value), node.value[0]
            node = node.value[1]

    def texts(self, node: Any, attribute: str) -> list[Any]:
        """An attribute that is text; empty if there is no such one."""
        value = dict(self.pairs(node.attributes)).get(attribute)
        return list(map(self._text, value.value)) if value is not None and value.info.type.name == "STR" else []

    def sheet(self, frame: Any) -> Sheet:
        """Row names that are text become a first column without a header."""
        named = [("", np.array(names, dtype=object))] if (names := self.texts(frame, "row.names")) else []
        nodes = [None] * len(named) + list(frame.value)
        columns = named + list(zip(self.texts(frame, "names"), map(self._column, frame.value), strict=True))
        n_rows = min((len(values) for _, values in columns if values is not None), default=0)
        whole = [at for at, (_, values) in enumerate(columns) if values is not None and len(values) == n_rows]
        sheet = Sheet.from_columns([columns[at] for at in whole])
        books = {new: book for new, at in enumerate(whole) if nodes[at] and (book := self._value_labels(nodes[at]))}
        nested = [name for at, (name, _) in enumerate(columns) if at not in whole]
        notes = [f"Left out {', '.join(nested)}, which hold lists or matrices."] if nested else []
        return replace(sheet, codebooks=books, notes=notes)

    def _column(self, node: Any) -> Any:
        kind, classes = node.info.type.name, self.texts(node, "class")
        if kind == "STR":
            return np.array(list(map(self._text, node.value)), dtype=object)
        if kind not in ("INT", "REAL", "LGL"):
            return None
        if "integer64" in classes:
            whole = node.value.astype("<f8").view("<i8")
            return np.where(whole == np.iinfo(np.int64).min, None, whole.astype(object))
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            values = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan) + 0.0
        if "factor" in classes:
            levels = ["NA" if level is None else level for level in self.texts(node, "levels")]
            return pd.Categorical.from_codes(np.nan_to_num(values).astype(int) - 1, levels, "ordered" in classes)
        if "difftime" in classes:
            return pd.to_timedelta(values * _SECONDS[self.texts(node, "units")[0]], unit="s")
        if "Date" in classes or "POSIXct" in classes:
            return pd.to_datetime(values, unit="D" if "Date" in classes else "s")
        return values

    def _value_labels(self, node: Any) -> dict[Any, str]:
        """Those that haven keeps from SPSS, Stata and SAS."""
        codes = dict(self.pairs(node.attributes)).get("labels")
        if codes is None or "haven_labelled" not in self.texts(node, "class"):
            return {}
        return dict(zip(self._column(codes).tolist(), self.texts(codes, "names"), strict=True))

    def _text(self, node: Any) -> Any:
        text = self.decode(node, default_encoding=self.encoding)
        return text.decode("latin-1") if isinstance(text, bytes) else text
