"""Records as rows, for spreadsheets and terminals."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from mixedtests.report.text import number, printable, probability

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_LATER = ("decided_by", "n_counted", "version", "seed")  # than the notes, so that no released column moves


def flat(record: Mapping[str, Any]) -> dict[str, Any]:
    """One result as one row."""
    row = {key: value for key, value in record.items() if not isinstance(value, list | dict)}
    row["pvalue_low"], row["pvalue_high"] = record["pvalue_interval"]
    if len(record["table"]) > 1:
        row |= {f"{key}({name})": value for name, entry in record["table"].items() for key, value in entry.items()}
    row |= {f"estimate({name})": value for name, value in record["estimates"].items()}
    later = {key: row.pop(key) for key in _LATER if key in row}
    return row | {"notes": " ".join(record["notes"])} | later


def records(table: Any) -> list[dict[str, Any]]:
    """The rows of a frame, with `None` for what is missing."""
    pairs = zip(table.to_dict("records"), table.isna().to_dict("records"), strict=True)
    return [{key: None if gap[key] else value for key, value in row.items()} for row, gap in pairs]


def cells(rows: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """A header and the rows, as text."""
    return [[printable(str(name)) for name in rows[0]], *([_cell(*entry) for entry in row.items()] for row in rows)]


def aligned(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """The same as lines, with labels to the left of their columns and numbers to the right."""
    columns = []
    for name, column in zip(rows[0], zip(*cells(rows), strict=True), strict=True):
        justify = str.ljust if any(isinstance(row[name], str) for row in rows) else str.rjust
        columns.append([justify(cell, max(map(len, column))) for cell in column])
    return ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]


def _cell(name: str, value: Any) -> str:
    if isinstance(value, float):
        return probability(value) if name in ("pvalue", "robust_pvalue") else number(value)
    return "" if value is None else printable(str(value))


def delimited(rows: Sequence[Mapping[str, Any]], form: str) -> str:
    """As "csv" or "tsv", in which no text can become a spreadsheet's formula."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter="\t" if form == "tsv" else ",", lineterminator="\n")
    writer.writerow(map(_inert, rows[0]))
    writer.writerows(map(_inert, row.values()) for row in rows)
    return buffer.getvalue()


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
