"""A fitted model's record as text, HTML and rows, and the figure of its checks."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from mixedtests.arrays import Floats
from mixedtests.report import tables, text
from mixedtests.report.plots import PALETTE, finish, shown_figure, thin
from mixedtests.report.records import SCHEMA_VERSION, apart, strict
from mixedtests.version import __version__

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 5000
_ROBUST = "robust_pvalue"


def model_record(
    name: str,
    details: Mapping[str, Any],
    facts: Mapping[str, str],
    frames: Mapping[str, Any],
    notes: Sequence[str],
    parameters: Mapping[str, Any],
) -> dict[str, Any]:
    """Strict JSON data, in which each frame is a list of rows. The frames' own notes follow the others."""
    rows = {key: _rows(frame) for key, frame in frames.items()}
    notes = [*notes, *(note for frame in frames.values() for note in frame.attrs.get("notes", ()))]
    head = {"schema_version": SCHEMA_VERSION, "model_name": name, **strict(details)}
    body = {"facts": dict(facts), "tables": rows, "notes": list(dict.fromkeys(notes))}
    return head | body | {"version": __version__, "parameters": dict(parameters), "captions": _captions(frames)}


def _captions(frames: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """What the tables say of themselves, beside their notes."""
    keys = ("type", "scale", "hypothesis")
    found = {name: {key: each.attrs[key] for key in keys if each.attrs.get(key)} for name, each in frames.items()}
    return {name: caption for name, caption in found.items() if caption}


def _rows(frame: Any) -> list[dict[str, Any]]:
    """With labels that JSON lacks, such as dates and intervals, as text."""
    taken = [*frame.columns, *frame.index.names]
    names = [apart(name, taken) if name in frame.columns else name for name in frame.index.names]
    rows = tables.records(frame.rename_axis(names).reset_index(allow_duplicates=True))
    return [strict({key: _stored(value) for key, value in row.items()}) for row in rows]


def _stored(value: Any) -> Any:
    return value if value is None or isinstance(value, str | int | float) else str(value).removesuffix(" 00:00:00")


class Shown(NamedTuple):
    """A table for a person to read."""

    heading: str
    caption: str
    rows: list[dict[str, Any]]


def shown_tables(record: Mapping[str, Any]) -> list[Shown]:
    """Without the column `estimable` where all rows are, and with any robust p-value beside the model's."""
    shown = []
    for key, rows in record["tables"].items():
        about = record.get("captions", {}).get(key, {})
        hidden = {"estimable"} if all(row.get("estimable", True) for row in rows) else set()
        names = [name for row in rows[:1] for name in row if name not in hidden]
        if {"pvalue", _ROBUST} <= set(names):
            names.remove(_ROBUST)
            names.insert(names.index("pvalue") + 1, _ROBUST)
        heading = key[0].upper() + key[1:].replace("_", " ", 1)
        heading = f"Type {'I' * about.get('type', 3)} tests" if key == "anova" else heading
        caption = " ".join(about[part] for part in ("scale", "hypothesis") if part in about)
        shown.append(Shown(heading, caption, [{name: row[name] for name in names} for row in rows]))
    return [each for each in shown if each.rows]


def stacked(record: Mapping[str, Any]) -> list[dict[str, Any]]:
    """All the tables as one, whose first column says which each row is from."""
    names = dict.fromkeys(name for rows in record["tables"].values() for row in rows[:1] for name in row)
    names = dict.fromkeys(sorted(names, key=lambda name: name == _ROBUST))  # last, so that no released column moves
    header = ["table", *(apart(name, names) if name == "table" else name for name in names)]
    return [
        dict(zip(header, [key, *(names | row).values()], strict=True))
        for key, rows in record["tables"].items()
        for row in rows
    ]


class Summary(str):
    """A fitted model's summary: text, which a notebook shows as tables.

    Parameters
    ----------
    record : mapping
        What the model's `record` returns.

    Attributes
    ----------
    record : mapping
        The same, with its `facts`, `tables` and `notes`.
    """

    record: Mapping[str, Any]

    def __new__(cls, record: Mapping[str, Any]) -> Self:
        lines = [text.title(record), *text.labelled(list(record["facts"].items()))]
        for heading, caption, rows in shown_tables(record):
            lines += [text.printable(heading), *(f"  {line}" for line in tables.aligned(rows)), *text.indented(caption)]
        summary = super().__new__(cls, "\n".join([*lines, *text.listed(record["notes"])]))
        summary.record = record
        return summary

    def __getnewargs__(self) -> tuple[Any]:
        return (self.record,)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        parts = [_html_table(text.title(self.record), list(self.record["facts"].items()), False)]
        for heading, caption, rows in shown_tables(self.record):
            parts += [_html_table(heading, tables.cells(rows), True), f"<p>{escape(caption)}</p>" if caption else ""]
        return "".join([*parts, "<ul>", *(f"<li>{escape(note)}</li>" for note in self.record["notes"]), "</ul>"])


def _html_table(caption: str, rows: Sequence[Sequence[str]], has_header: bool) -> str:
    tags = ["th" if has_header and not at else "td" for at in range(len(rows))]
    lines = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in zip(tags, rows, strict=True))
    return f"<table><caption>{escape(caption)}</caption>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def draw_checks(fitted: Floats, residuals: Floats, effects: Mapping[str, Floats], figure: "Figure | None") -> "Figure":
    """The residuals by their fitted values; then normal quantiles of them, and of each term's predicted effects."""
    figure = figure or shown_figure()
    samples = {"standardised residual": residuals, **effects}
    n_columns = min(len(samples) + 1, 3 if len(samples) in (4, 5) else 4)
    n_rows = -(-(len(samples) + 1) // n_columns)
    figure.set_figheight(max(3.6, 3.2 * n_rows))
    first, *panels = figure.subplots(n_rows, n_columns, squeeze=False).ravel()
    shown = thin(np.argsort(fitted), _MOST_POINTS)
    first.axhline(0, color="0.6", linewidth=1)
    first.plot(fitted[shown], residuals[shown], ".", color=PALETTE[0], ms=_size(len(shown)), alpha=0.6, mew=0)
    first.set(xlabel="fitted value, with the effects", ylabel="standardised residual")
    if len(shown) < len(fitted):
        first.set_title(f"{len(shown):,} of {len(fitted):,} rows shown", fontsize="small", loc="left")
    for axes, (label, values) in zip(panels, samples.items(), strict=False):
        _draw_quantiles(axes, label, values, PALETTE[label in effects])
    for axes in panels[len(samples) :]:
        axes.remove()
    return finish(figure)


def _draw_quantiles(axes: "Axes", label: str, values: Floats, colour: str) -> None:
    places = np.arange(len(values))
    shown = np.unique(np.r_[places[:50], thin(places, _MOST_POINTS), places[-50:]])
    normal = ndtri((shown + 0.5) / len(values))
    axes.plot(normal, values.mean() + values.std() * normal, color="0.6", linewidth=1)
    axes.plot(normal, np.sort(values)[shown], ".", color=colour, ms=_size(len(shown)), mew=0)
    axes.set(xlabel="normal quantile", ylabel=label)


def _size(n_points: int) -> float:
    return float(np.clip(100 / np.sqrt(n_points), 3, 9))
