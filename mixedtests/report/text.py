"""A result's record as text, for terminals and notebooks."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

_WIDTH = 100
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """`text` without the control characters through which a label could drive a terminal."""
    return _CONTROL.sub(" ", text)


def number(value: Any) -> str:
    """A number of a record, to five digits.

    Balanced data give exact halves, such as 0.784375. Rounding to ten digits first keeps a processor's last bits from
    deciding which way they go.
    """
    if value is None:
        return "undefined"
    rounded = float(f"{float(value):.10g}")
    return f"{rounded:.5g}"


def probability(value: Any) -> str:
    """A p-value, to four decimals or three digits."""
    if value is None:
        return "undefined"
    return f"{value:.4f}" if value >= 1e-4 else "< 1e-300" if value < 1e-300 else f"{value:.2e}"


def title(record: Mapping[str, Any]) -> str:
    """The class's name as words."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", record.get("test_name") or record["model_name"]).capitalize()


def facts(record: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The headline of a result, as labelled lines."""
    method, pvalue = record["method"], probability(record["pvalue"])
    if record["exact"]:
        method += f", all {record['n_resamples']:,} resamples (exact)"
    elif record["n_resamples"]:
        method += f", {record['n_resamples']:,} resamples"
    low, high = record["pvalue_interval"]
    if low != high:
        pvalue += f" (95% Monte Carlo interval {low:.4f} to {high:.4f})"
    statistic = f"{record['statistic_name']} = {number(record['statistic'])}"
    if guard := record.get("decided_by"):
        own = record["table"].get(f"{record['statistic_name']}_alone") or record["table"][record["statistic_name"]]
        pvalue += f", that of the guard {guard}"
        is_own = record["statistic"] == own["statistic"]
        statistic += f", which alone has the p-value {probability(own['pvalue'])}" if is_own else f", that of {guard}"
    return [
        ("Null hypothesis", record["null_hypothesis"]),
        ("Alternative", record["alternative"]),
        ("Data", f"{record['n_subjects']:,} subjects, {record['n_observations']:,} observations"),
        ("Method", method),
        ("Statistic", statistic),
        ("p-value", pvalue),
    ]


def sections(record: Mapping[str, Any]) -> dict[str, list[tuple[str, str]]]:
    """The labelled lines of a result under their headings; the first has none."""
    companions = [
        (name, f"p-value {probability(row['pvalue'])}, statistic {number(row['statistic'])}")
        for name, row in record["table"].items()
    ]
    found = {
        "": facts(record),
        "Estimates": [(name, number(value)) for name, value in record["estimates"].items()],
        "Companion tests": companions if len(companions) > 1 else [],
    }
    return {heading: lines for heading, lines in found.items() if lines}


def summarise(record: Mapping[str, Any]) -> str:
    """A result as plain text."""
    lines = [title(record)]
    for heading, entries in sections(record).items():
        lines += [heading] if heading else []
        lines += labelled(entries)
    return "\n".join([*lines, *note_lines(record["notes"])])


def labelled(entries: Sequence[tuple[str, str]]) -> list[str]:
    """Lines of text, each after its label."""
    width = max(len(label) for label, _ in entries)
    return [_hang(f"  {label:<{width}}  ", text) for label, text in entries]


def note_lines(notes: Sequence[str]) -> list[str]:
    """Notes under their heading."""
    return ["Notes", *(_hang("  - ", note) for note in notes)] if notes else []


def indented(sentences: str) -> list[str]:
    """Those that stand under a table."""
    return [_hang("  ", sentences)] if sentences else []


def _hang(lead: str, text: str) -> str:
    return textwrap.fill(
        printable(text),
        max(_WIDTH, len(lead) + 30),
        initial_indent=printable(lead),
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )
