"""The `centiles` command: a chart for each stratum, as a table, a plot and z-scores."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr
from sklearn.base import clone

from mixedtests.centiles import CentileChart
from mixedtests.cli import output
from mixedtests.cli.options import Options
from mixedtests.cli.parameters import read_numbers
from mixedtests.cli.selection import filtered_time, only_filters, read_columns, strata_of, subject_words
from mixedtests.data.parameters import read_quantiles
from mixedtests.data.table import check_columns
from mixedtests.files import Header
from mixedtests.files.options import as_list
from mixedtests.report import markup, plots, tables
from mixedtests.report.fans import USUAL_CENTILES, draw_fans
from mixedtests.report.grids import Grid
from mixedtests.report.records import SCHEMA_VERSION

_MOST_DRAWN = 12  # charts


def run(given: Mapping[str, Any], options: Options) -> None:
    """Read, fit, and write."""
    output.check_destinations(options, {key: given[key] for key in ["z_scores"] if key in given}, {})
    template = CentileChart(**{key: given[key] for key in ("smoothness", "bend", "distribution") if key in given})
    template.check_parameters()
    roles = _Roles(given.get("time"), options)
    chosen = read_numbers("quantiles", given["quantiles"]) if "quantiles" in given else USUAL_CENTILES
    quantiles = read_quantiles(chosen)
    times = read_numbers("times", given["times"]) if "times" in given else None
    if times is not None and not (times and np.isfinite(times).all()):
        raise ValueError(f"--times needs ages, such as 0,0.5,1; got {given['times']!r}. Give some, or leave it out.")
    frame, about = read_columns(options, roles.assign, roles.words, given.get("time") or "time")
    if about.unreadable:
        raise ValueError(about.unreadable[roles.response])
    output.echo_notes(about.notes)
    if not about.groups:
        output.echo_notes(["Each row is taken as one person. If people were measured again, give --groups."])
    by = as_list(options.by)
    if len(lost := np.flatnonzero(frame[by].isna().any(axis=1) & frame[roles.response].notna())):
        raise ValueError(
            f"{len(lost):,} measurement(s) have nothing in --by {', '.join(by)}. Fill it in, or drop them."
        )
    strata = strata_of(frame[by]) if by else {"": frame.index}
    if options.plot and len(strata) > _MOST_DRAWN:
        raise ValueError(f"--plot draws at most {_MOST_DRAWN} charts, and --by gives {len(strata):,}. Leave one out.")

    charts, parts, z = {}, [], pd.Series(np.nan, frame.index)
    for label, rows in strata.items():
        part, prefix = frame.loc[rows], f"{label}: " if label else ""
        X = part[[roles.time]]
        y = part[roles.response]
        groups = part[about.groups] if about.groups else None
        try:
            charts[label] = chart = clone(template).fit(X, y, groups)
        except ValueError as error:
            raise ValueError(f"{prefix}{error}") from None
        output.echo_notes([prefix + note for note in chart.notes_])
        with output.warnings_as_notes(prefix):
            z[rows] = chart.z_scores(X.where(y.notna(), axis=0), y)
            parts.append(_table(chart, times, quantiles, part[by].iloc[0]))

    output.deliver_text(partial(_text, pd.concat(parts, ignore_index=True), charts), options)
    if options.plot:
        fans = [chart.fan(quantiles, label) for label, chart in charts.items()]
        output.write_figure(options.plot, draw_fans(fans, plots.blank_figure()))
    if "z_scores" in given:
        scores = pd.DataFrame({"z_score": z, "centile": 100 * ndtr(z)})
        kept = frame[list(dict.fromkeys([*about.groups, *by, roles.time, roles.response]))]
        output.write_table(given["z_scores"], _beside(kept, scores))


@dataclass
class _Roles:
    """Which columns of the file hold the ages and the response."""

    given_time: str | None
    options: Options
    time: str = field(init=False)
    response: str = field(init=False)

    @property
    def words(self) -> list[str]:
        return [*subject_words(self.options), *as_list(self.options.by), *as_list(self.given_time)]

    def assign(self, header: Header) -> dict[str, str]:
        by = as_list(self.options.by)
        check_columns(by, header.names, "--by")
        check_columns(as_list(self.given_time), header.names, "--time")
        filters = only_filters(self.options, header.names, self.words)
        filtered = {each.column for each in filters}
        responses = header.matching(list(header.measures) or as_list(self.options.y), {*self.words, *filtered})
        if len(responses) != 1:
            raise ValueError(f"Give one --y, the column of the response. The file has: {', '.join(header.names[:20])}.")
        self.response = responses[0]
        taken = {self.response, *subject_words(self.options), *by}
        if self.given_time in taken or self.response in self.words:
            raise ValueError("--y, --time, --groups and --by must name different columns. Correct one of them.")
        free = as_list(self.given_time) or [name for name in header.names if name not in {*taken, *header.unnamed}]
        if filtered & set(free):
            time = filtered_time(free, filters, self.options.wide)
            free = [name for name in free if name == time or name not in filtered]
        if len(free) != 1:
            raise ValueError(f"Give --time, the column of ages. The file has: {', '.join(header.names[:20])}.")
        self.time = free[0]
        return {self.time: "time", self.response: "outcome"} | dict.fromkeys(by, "stratum")


def _table(chart: CentileChart, times: list[float] | None, quantiles: Any, stratum: pd.Series) -> pd.DataFrame:
    centiles = chart.predict_quantiles(times, quantiles).rename(columns=lambda quantile: f"P{100 * quantile:g}")
    table = pd.concat([chart.lms_table(times), centiles], axis=1)
    keys = pd.DataFrame({**stratum.to_dict(), table.index.name: table.index})
    return _beside(keys, table.reset_index(drop=True))


def _beside(given: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """The file's columns, renamed where they are called as ours are, and then ours."""
    return pd.concat([given.rename(columns={name: f"{name}_given" for name in found}), found], axis=1)


def _text(table: pd.DataFrame, charts: Mapping[str, CentileChart], form: str) -> str:
    rows = tables.records(table)
    if form == "json":
        notes = [f"{label}: {note}" if label else note for label, chart in charts.items() for note in chart.notes_]
        record = {"schema_version": SCHEMA_VERSION, "model_name": "CentileChart", "table": rows, "notes": notes}
        return output.as_json(record)
    if form in markup.FORMATS:
        return markup.typeset([Grid.of("Centiles", rows, list(table).index("L"))], form)
    if form == "text":
        return "\n".join(tables.aligned(rows)) + "\n"
    return tables.delimited(rows, form)
