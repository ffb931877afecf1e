"""Records as rows, for spreadsheets and terminals."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from mixedtests.report.text import number, printable, probability, title

_MAX_SHOWN = 40
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def flat(record: Mapping[str, Any]) -> dict[str, Any]:
    """One result as one row."""
    row = {key: value for key, value in record.items() if not isinstance(value, list | dict)}
    row["pvalue_low"], row["pvalue_high"] = record["pvalue_interval"]
    if len(record["table"]) > 1:
        row |= {f"{key}({name})": value for name, entry in record["table"].items() for key, value in entry.items()}
    return (
        row
        | {f"estimate({name})": value for name, value in record["estimates"].items()}
        | {"notes": " ".join(record["notes"])}
    )


def records(table: Any) -> list[dict[str, Any]]:
    """The rows of a frame, with `None` for what is missing."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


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
        return probability(value) if name == "pvalue" else number(value)
    return "" if value is None else printable(str(value))


def delimited(rows: Sequence[Mapping[str, Any]], separator: str) -> str:
    """CSV or TSV, in which no text can become a spreadsheet's formula."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=separator, lineterminator="\n")
    writer.writerow(map(_inert, rows[0]))
    writer.writerows(map(_inert, row.values()) for row in rows)
    return buffer.getvalue()


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def screen_headline(record: Mapping[str, Any]) -> str:
    """What a screen found, in a sentence."""
    rows = record["results"]
    tested = [row for row in rows if row["error"] is None]
    n_found = sum(row["adjusted_pvalue"] <= 0.05 for row in tested)
    within = " within each stratum" * ("stratum" in rows[0])
    failed = f" {len(rows) - len(tested):,} could not be tested." * (len(tested) < len(rows))
    return f"{n_found:,} of {len(tested):,} have p ≤ 0.05 after the {record['adjust']} adjustment{within}.{failed}"


def screen_cells(record: Mapping[str, Any]) -> list[list[str]]:
    """A header, then the outcomes that were tested, strongest first."""
    labels = [key for key in ("stratum", "outcome") if key in record["results"][0]]
    tested = (row for row in record["results"] if row["error"] is None)
    return [[*labels, "rows", "statistic", "p-value", "adjusted"]] + [
        [
            *(printable(str(row[key])) for key in labels),
            f"{row['n_observations']:,}",
            number(row["statistic"]),
            probability(row["pvalue"]),
            probability(row["adjusted_pvalue"]),
        ]
        for row in sorted(tested, key=lambda row: (row["adjusted_pvalue"], row["pvalue"]))
    ]


def screen_remarks(record: Mapping[str, Any]) -> list[str]:
    """The errors, then the notes, each with the outcomes that it concerns."""
    concerned: dict[str, list[str]] = {}
    for key in ("error", "notes"):
        for row in record["results"]:
            if row[key]:
                name = f"{row['outcome']} ({row['stratum']})" if "stratum" in row else str(row["outcome"])
                concerned.setdefault(row[key], []).append(name)
    return [
        printable(f"{', '.join(names[:3])}{f' and {len(names) - 3:,} more' * (len(names) > 3)}: {text}")
        for text, names in concerned.items()
    ]


def summarise_screen(record: Mapping[str, Any]) -> str:
    """A screen as plain text."""
    cells, remarks = screen_cells(record), screen_remarks(record)
    shown = cells[: 1 + _MAX_SHOWN]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = [f"{title(record)}: {screen_headline(record)}"]
    lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    lines += ["Notes"] * bool(remarks) + [f"  - {remark}" for remark in remarks[:_MAX_SHOWN]]
    if len(cells) > len(shown) or len(remarks) > _MAX_SHOWN:
        lines.append(f"Only the first {_MAX_SHOWN} are shown. --format csv or --output gives all.")
    return "\n".join(lines)
