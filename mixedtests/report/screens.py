"""A screen's record as text, as the cells of a table, and as a figure."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.report.grids import Grid, figures
from mixedtests.report.plots import PALETTE, finish
from mixedtests.report.text import number, printable, probability, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Record = Mapping[str, Any]

_IN_TEXT, IN_PAGE = 40, 200  # the outcomes and the notes that are shown
_NAMED = 8  # points of the volcano


def headline(record: Record) -> str:
    """What a screen found, in a sentence."""
    rows, tested = record["results"], _tested(record)
    n_found = sum(row["adjusted_pvalue"] <= 0.05 for row in tested)
    within = " within each stratum" if "stratum" in rows[0] else ""
    failed = f" {len(rows) - len(tested):,} could not be tested." if len(tested) < len(rows) else ""
    return f"{n_found:,} of {len(tested):,} have p <= 0.05 after the {record['adjust']} adjustment{within}.{failed}"


def cells(record: Record, most: int) -> list[list[str]]:
    """A header, then the strongest outcomes. What all their effects are called is in the header."""
    rows, name = _tested(record)[:most], effect_name(record)
    columns = {key: [str(row[key]) for row in rows] for key in ("stratum", "outcome") if key in record["results"][0]}
    columns["rows"] = [f"{row['n_observations']:,}" for row in rows]
    if any(row.get("effect_name") for row in rows):
        columns |= {} if name else {"effect of": [row["effect_name"] for row in rows]}
        columns[name or "effect"] = [_short(row["effect"]) for row in rows]
        ends = ((_short(row["effect_lower"]), _short(row["effect_upper"])) for row in rows)
        columns["95% interval"] = [f"{lower} to {upper}" if lower else "" for lower, upper in ends]
    columns["statistic"] = [number(row["statistic"]) for row in rows]
    columns["p-value"] = [probability(row["pvalue"]) for row in rows]
    columns["adjusted"] = [probability(row["adjusted_pvalue"]) for row in rows]
    if any(row.get("pvalue_method") for row in rows):
        columns["found by"] = [row["pvalue_method"].replace("_", " ") for row in rows]
    return [list(map(printable, line)) for line in [columns, *zip(*columns.values(), strict=True)]]


def grid(record: Record, most: int) -> Grid:
    """The same, to be set in type, with a column for each end of the intervals."""
    header, *lines = cells(record, most)
    columns = {name: [line[at] for line in lines] for at, name in enumerate(header)}
    keys = {"estimate": "effect", "lower": "effect_lower", "upper": "effect_upper", "statistic": "statistic"}
    numbers = {name: [row.get(key) for row in _tested(record)[:most]] for name, key in keys.items()}
    shown: dict[str, list[str]] = {}
    for name, column in columns.items():
        if name == "95% interval":
            shown |= {f"95% {end}": figures(end, numbers) for end in ("lower", "upper")}
        elif name in ("statistic", effect_name(record) or "effect"):
            shown[name] = figures(name if name == "statistic" else "estimate", numbers)
        else:
            shown[name] = column
    are_numbers = [name not in ("stratum", "outcome", "effect of", "found by") for name in shown]
    rows = [list(shown), *map(list, zip(*shown.values(), strict=True))]
    return Grid("Outcomes, strongest first", rows, are_numbers, left_out(record, most))


def effect_name(record: Record) -> str | None:
    """That of all outcomes, if they have the same."""
    names = {row.get("effect_name") for row in record["results"] if row["error"] is None} - {""}
    return names.pop() if len(names) == 1 else None


def remarks(record: Record) -> list[str]:
    """The errors, then the notes, each with the outcomes that it concerns. The commonest come first."""
    lines = []
    for key in ("error", "notes"):
        concerned: dict[str, list[str]] = {}
        for row in (row for row in record["results"] if row[key]):
            name = f"{row['outcome']} ({row['stratum']})" if "stratum" in row else str(row["outcome"])
            concerned.setdefault(_nameless(row[key], str(row["outcome"])), []).append(name)
        for text, names in sorted(concerned.items(), key=lambda each: -len(each[1])):
            more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
            lines.append(printable(f"{', '.join(names[:3])}{more}: {text}"))
    return lines


def left_out(record: Record, most: int) -> str:
    """What to say if a list of `most` outcomes and notes is not all of them."""
    is_cut = max(len(_tested(record)), len(remarks(record))) > most
    return f"Only the first {most} are shown. --format csv or --output gives all." if is_cut else ""


def summarise(record: Record) -> str:
    """A screen as plain text."""
    shown = cells(record, _IN_TEXT)
    notes = remarks(record)[:_IN_TEXT]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = [f"{title(record)}: {headline(record)}"]
    lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    if notes:
        lines += ["Notes", *(f"  - {note}" for note in notes)]
    return "\n".join(filter(None, [*lines, left_out(record, _IN_TEXT)]))


def draw(record: Record, figure: "Figure") -> "Figure":
    """A volcano plot, the histogram of the p-values, and their quantiles against a uniform's."""
    rows = _tested(record)
    keys = ("pvalue", "adjusted_pvalue", "effect")
    pvalues, adjusted, effects = (np.array([row.get(key) for row in rows], dtype=float) for key in keys)
    heights = -np.log10(np.maximum(pvalues, 1e-300))
    is_found = adjusted <= 0.05
    lacking = f" ({n_lacking:,} without an estimate are not shown)" if (n_lacking := np.isnan(effects).sum()) else ""
    panels = figure.subplot_mosaic("VH;VQ", width_ratios=[3, 2])
    _scatter(panels["V"], effects, heights, is_found)
    panels["V"].margins(y=0.07)
    _name_points(panels["V"], [str(row["outcome"]) for row in rows[: min(_NAMED, is_found.sum())]], effects, heights)
    panels["V"].set(xlabel=f"{effect_name(record) or 'the clearest effect'}{lacking}", ylabel="−log10 p")
    panels["V"].legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize="small")
    panels["H"].hist(pvalues, bins=20, range=(0, 1), color="0.7")
    panels["H"].axhline(len(pvalues) / 20, color="0.3", linewidth=1, linestyle="--")
    panels["H"].set(xlabel="p-value", ylabel="outcomes")
    expected = -np.log10((np.argsort(np.argsort(pvalues)) + 0.5) / max(len(pvalues), 1))
    panels["Q"].axline((0, 0), slope=1, color="0.3", linewidth=1, linestyle="--")
    _scatter(panels["Q"], expected, heights, is_found)
    panels["Q"].set(xlabel="−log10 p expected under the null", ylabel="observed")
    return finish(figure)


def _scatter(axes: "Axes", x: Floats, y: Floats, is_found: np.ndarray) -> None:
    for rows, colour, sign in [(~is_found, PALETTE[0], ">"), (is_found, PALETTE[1], "≤")]:
        axes.plot(
            x[rows], y[rows], ".", color=colour, alpha=0.6, label=f"adjusted p {sign} 0.05", rasterized=len(x) > 5000
        )


def _name_points(axes: "Axes", names: list[str], x: Floats, y: Floats) -> None:
    """A name runs towards the middle, and is left out where it would cover another."""
    taken: list[tuple[float, float, float]] = []  # the ends and the height of each, as shares of the axes
    for name, point in zip(names, np.column_stack([x, y]), strict=False):
        place = np.interp(point[0], axes.get_xlim(), (0, 1))
        level = np.interp(point[1], axes.get_ylim(), (0, 1))
        width, runs_right = 0.013 * len(name[:30]), place < 0.5
        start, end = (place, place + width) if runs_right else (place - width, place)
        if np.isnan(place) or any(abs(level - at) < 0.04 and start < last and first < end for first, last, at in taken):
            continue
        taken.append((start, end, level))
        side, shift = ("left", 2) if runs_right else ("right", -2)
        axes.annotate(name[:30], point, (shift, 3), textcoords="offset points", ha=side, size="x-small")


def _tested(record: Record) -> list[Mapping[str, Any]]:
    """Strongest first."""
    rows = (row for row in record["results"] if row["error"] is None)
    return sorted(rows, key=lambda row: (row["adjusted_pvalue"], row["pvalue"], -float(row["statistic"])))


def _nameless(text: str, name: str) -> str:
    """So that outcomes share a note. A name that could be a word or a number of the note stays."""
    if name not in text or re.fullmatch(r"[a-z]{,12}|[\d.,]+|.{,3}", name):
        return text
    return f". {text}".replace(f". {name} ", ". The outcome ").replace(f" {name} ", " the outcome ")[2:]


def _short(value: Any) -> str:
    return "" if value is None else f"{float(value):.3g}"
