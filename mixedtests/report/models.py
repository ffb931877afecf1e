"""A fitted model's record, and that as text, as tables and as rows."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Self

from mixedtests.report import markup, tables, text
from mixedtests.report.grids import Grid
from mixedtests.report.records import SCHEMA_VERSION, apart, strict
from mixedtests.version import __version__

_ROBUST = "robust_pvalue"
_ASKED_OF_THE_FIT = ("variance_intervals", "fit_statistics")
_OF_A_FAMILY = ("thresholds", "zero_coefficients", "dispersion_coefficients")
_OF_THE_FIT = ("variance_components", "error_parameters", "coefficients", *_OF_A_FAMILY, *_ASKED_OF_THE_FIT)


def model_record(
    name: str,
    details: Mapping[str, Any],
    facts: Mapping[str, str],
    frames: Mapping[str, Any],
    notes: Sequence[str],
    parameters: Mapping[str, Any],
) -> dict[str, Any]:
    """Strict JSON data, in which each frame is a list of rows. The frames' own notes follow the others."""
    found = tables_record(frames)
    notes = [*notes, *(note for each in found["layout"].values() for note in each["notes"])]
    head = {"schema_version": SCHEMA_VERSION, "model_name": name, **strict(details)}
    body = {"facts": dict(facts), "tables": found.pop("tables"), "notes": list(dict.fromkeys(notes))}
    return head | body | {"version": __version__, "parameters": dict(parameters), **found}


def tables_record(frames: Mapping[str, Any]) -> dict[str, Any]:
    """The `tables` and their `captions`; and as their `layout`, each one's notes and how many columns are labels."""
    frames = {name: each.to_frame(each.name or "value") if each.ndim == 1 else each for name, each in frames.items()}
    layout = {
        name: {"n_labels": 0 if _is_numbered(each) else each.index.nlevels, "notes": list(each.attrs.get("notes", ()))}
        for name, each in frames.items()
    }
    return {
        "tables": {name: _rows(each) for name, each in frames.items()},
        "captions": _captions(frames),
        "layout": layout,
    }


def answers_among(names: Collection[str], with_fit: bool = False) -> list[str]:
    """The tables that were asked for, with contrasts first, or else the coefficients; and perhaps those of the fit."""
    asked = sorted((name for name in names if name not in _OF_THE_FIT), key=lambda name: name[:9] != "contrasts")
    return [*(asked or ["coefficients"]), *(name for name in _ASKED_OF_THE_FIT if with_fit and name in names)]


def _is_numbered(frame: Any) -> bool:
    """Whether the index only counts the rows."""
    return frame.index.names == [None] and frame.index.dtype.kind == "i"


def _captions(frames: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """What the tables say of themselves, beside their notes."""
    keys = ("type", "scale", "hypothesis", "at")
    found = {name: {key: each.attrs[key] for key in keys if each.attrs.get(key)} for name, each in frames.items()}
    return {name: caption for name, caption in found.items() if caption}


def _rows(frame: Any) -> list[dict[str, Any]]:
    """With labels that JSON lacks, such as dates and intervals, as text."""
    taken = [*frame.columns, *frame.index.names]
    names = [apart(name, taken) if name in frame.columns else name for name in frame.index.names]
    rows = tables.records(frame.rename_axis(names).reset_index(drop=_is_numbered(frame), allow_duplicates=True))
    return [strict({key: _stored(value) for key, value in row.items()}) for row in rows]


def _stored(value: Any) -> Any:
    return value if value is None or isinstance(value, str | int | float) else str(value).removesuffix(" 00:00:00")


class Shown(NamedTuple):
    """A table for a person to read."""

    heading: str
    caption: str
    rows: list[dict[str, Any]]


def shown_tables(record: Mapping[str, Any]) -> dict[str, Shown]:
    """Without the column `estimable` where all rows are, and with any robust p-value beside the model's."""
    shown = {}
    for key, rows in record["tables"].items():
        about = record.get("captions", {}).get(key, {})
        hidden = {"estimable"} if all(row.get("estimable", True) for row in rows) else set()
        names = [name for row in rows[:1] for name in row if name not in hidden]
        if {"pvalue", _ROBUST} <= set(names):
            names.remove(_ROBUST)
            names.insert(names.index("pvalue") + 1, _ROBUST)
        heading = key[:1].upper() + key[1:].replace("_", " ", 1 if " " not in key else 0)
        heading = f"Type {'I' * about.get('type', 3)} tests" if key == "anova" else heading
        caption = " ".join(about[part] for part in ("scale", "at", "hypothesis") if part in about)
        shown[key] = Shown(heading, caption, [{name: row[name] for name in names} for row in rows])
    return {key: each for key, each in shown.items() if each.rows}


def grids(record: Mapping[str, Any]) -> dict[str, Grid]:
    """The same, to be set in type, without empty degrees of freedom, or the adjustment that a caption has too."""
    found = {}
    for key, (heading, caption, rows) in shown_tables(record).items():
        layout = record.get("layout", {}).get(key, {"n_labels": 1, "notes": []})  # older records have none
        hidden = {name for name in ("df", "df_den") if all(row.get(name) in (None, "inf") for row in rows)}
        rows = [{name: value for name, value in row.items() if name not in hidden} for row in rows]
        found[key] = Grid.of(heading.partition(", adjusted by ")[0], rows, layout["n_labels"], caption, layout["notes"])
    return found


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
        for heading, caption, rows in shown_tables(record).values():
            lines += [text.printable(heading), *(f"  {line}" for line in tables.aligned(rows)), *text.indented(caption)]
        summary = super().__new__(cls, "\n".join([*lines, *text.note_lines(record["notes"])]))
        summary.record = record
        return summary

    def __getnewargs__(self) -> tuple[Any]:
        return (self.record,)

    def __repr__(self) -> str:
        return str(self)

    def to_latex(self) -> str:
        """The tables as LaTeX, which needs the packages booktabs and graphicx.

        Returns
        -------
        text : str
        """
        return self.typeset("latex")

    def to_markdown(self) -> str:
        """The tables as Markdown.

        Returns
        -------
        text : str
        """
        return self.typeset("markdown")

    def typeset(self, form: str) -> str:
        """The facts with the model's notes, and then each table with its own.

        Parameters
        ----------
        form : {"latex", "markdown", "html"}

        Returns
        -------
        text : str
        """
        record, own = self.record, list(grids(self.record).values())
        notes = [note for note in record["notes"] if not any(note in grid.notes for grid in own)]
        return markup.typeset([Grid.of_pairs(text.title(record), list(record["facts"].items()), notes), *own], form)

    def _repr_html_(self) -> str:
        return self.typeset("html")
