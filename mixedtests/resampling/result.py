"""The outcome of a test."""

import copy
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.methods.paragraph import of_result
from mixedtests.report import Picture, markup
from mixedtests.report.grids import result_grids
from mixedtests.report.literature import Methods
from mixedtests.report.records import SCHEMA_VERSION, as_call, json_number
from mixedtests.report.text import summarise
from mixedtests.resampling.pvalue import binomial_interval
from mixedtests.saving import write_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _from_json(value: float | str | None) -> float:
    return math.nan if value is None else float(value)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HypothesisResult:
    """What `test()` returns.

    Attributes
    ----------
    statistic, pvalue : float
    null_distribution : ndarray of shape (n_resamples,) or None
        The statistic of every replicate, NaN where one failed. `None` without resampling.
    n_resamples, n_failed : int
        Failed replicates count as at least as extreme as the data.
    exact : bool
        Whether every distinct resample was enumerated.
    test_name, statistic_name, method : str
        The class, the statistic and the method that ran; never `"auto"`.
    null_hypothesis, alternative : str
    n_subjects, n_observations : int
    estimates : dict of str to float
        Effect sizes.
    notes : tuple of str
        What was dropped, assumed or found doubtful. Read them before you quote the p-value.
    table : DataFrame
        This test, its guards and its companions, indexed by name, each with its own `statistic` and `pvalue`.
    decided_by : str or None
        The row of a guard whose p-value is larger than the main test's, and so is `pvalue`. If both are F tests,
        `statistic` and the degrees of freedom are the guard's too. `null_distribution` is always the main test's.
    n_counted : int or None
        The random replicates behind `pvalue`. Older records have `None`, which stands for those of the main test.
    version : str or None
        That of mixedtests.
    parameters : dict or None
        The test's, as JSON data, but for `n_jobs` and `verbose`. A function is only named.
    seed : int or None
        The `random_state` that gives this result again, also where none was given. Older records lack these three.
    guards : dict of str to str, or None
        The rows of `table` that had to reject too, each with what it is. Older records have `None`.
    picture : callable or None
        Returns the plain data behind `plot()`.
    """

    test_name: str
    null_hypothesis: str
    alternative: str
    statistic_name: str
    statistic: float
    pvalue: float
    method: str
    n_resamples: int
    n_failed: int
    exact: bool
    n_subjects: int
    n_observations: int
    estimates: dict[str, float]
    notes: tuple[str, ...]
    table: pd.DataFrame
    null_distribution: Floats | None
    picture: Callable[[], Picture] | None = None
    decided_by: str | None = None
    n_counted: int | None = None
    version: str | None = None
    parameters: dict[str, Any] | None = None
    seed: int | None = None
    guards: dict[str, str] | None = None

    def pvalue_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Where the p-value of infinitely many replicates lies.

        Parameters
        ----------
        confidence : float, default=0.95
            The coverage, between 0 and 1.

        Returns
        -------
        lower, upper : float
            The Clopper–Pearson interval. Both are `pvalue` if nothing was left to chance.
        """
        of_main = 0 if self.exact else self.n_resamples
        if not (n_counted := of_main if self.n_counted is None else self.n_counted):
            return self.pvalue, self.pvalue
        return binomial_interval(round(self.pvalue * (n_counted + 1)) - 1, n_counted, confidence)

    def summary(self) -> str:
        """The result in words.

        Returns
        -------
        text : str
            What `print(result)` shows.
        """
        return summarise(self.to_dict())

    def methods_text(self) -> Methods:
        """What ran, in sentences for a paper.

        Returns
        -------
        text : Methods
            A string with the hypothesis, the counts, the statistic, its null distribution, any guards and the seed,
            and then the references. Its `paragraph` and `references` are the two parts.
        """
        return of_result(self.to_dict())

    def to_latex(self) -> str:
        """The summary as LaTeX tables, which need the packages booktabs and graphicx.

        Returns
        -------
        text : str
        """
        return markup.typeset(result_grids(self.to_dict()), "latex")

    def to_markdown(self) -> str:
        """The summary as Markdown tables.

        Returns
        -------
        text : str
        """
        return markup.typeset(result_grids(self.to_dict()), "markdown")

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page: the answer and its picture, the checks, and the method.

        Needs the `plot` extra.

        Parameters
        ----------
        path : str or path
        """
        from mixedtests.report.page import Figures, Source, render_page
        from mixedtests.report.plots import blank_figure

        figures = [self.plot(blank_figure())] if self.picture or self.null_distribution is not None else []
        call = f"{as_call(self.test_name, **self.parameters or {})}.fit(X, y, groups).test()"
        record = self.to_dict() | {"methods": self.methods_text().paragraph}
        write_whole(Path(path), render_page(record, Figures(figures), Source({}, [], call)).encode())

    def to_dict(self, *, null_distribution: bool = False) -> dict[str, Any]:
        """The result as strict JSON data.

        Parameters
        ----------
        null_distribution : bool, default=False
            Include the statistic of every replicate.

        Returns
        -------
        record : dict
            The other attributes but `picture`, with `pvalue_interval` and `schema_version`. NaN becomes `None`, and an
            infinity text.
        """
        record = {"schema_version": SCHEMA_VERSION} | {f.name: getattr(self, f.name) for f in fields(self)}
        del record["picture"], record["null_distribution"]
        record |= {
            "statistic": json_number(self.statistic),
            "pvalue": json_number(self.pvalue),
            "pvalue_interval": [json_number(end) for end in self.pvalue_interval()],
            "estimates": {name: json_number(value) for name, value in self.estimates.items()},
            "notes": list(self.notes),
            "guards": copy.copy(self.guards),
            "parameters": copy.deepcopy(self.parameters),
            "table": {
                name: {"statistic": json_number(statistic), "pvalue": json_number(pvalue)}
                for name, statistic, pvalue in self.table.itertuples()
            },
        }
        if null_distribution and self.null_distribution is not None:
            record["null_distribution"] = [json_number(value) for value in self.null_distribution]
        return record

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> "HypothesisResult":
        """Read what `to_dict` wrote.

        Parameters
        ----------
        record : mapping
            Of the `schema_version` that this release writes.

        Returns
        -------
        result : HypothesisResult
            It has no `picture`, and replicates only if the record does.
        """
        if record.get("schema_version") != SCHEMA_VERSION:
            raise ValueError(
                f"This release reads results of schema_version {SCHEMA_VERSION}; got "
                f"{record.get('schema_version')!r}. Upgrade mixedtests, or check that this is a result."
            )
        null = record.get("null_distribution")
        rows = {name: tuple(map(_from_json, (r["statistic"], r["pvalue"]))) for name, r in record["table"].items()}
        values: dict[str, Any] = {f.name: record.get(f.name) for f in fields(cls)} | {
            "statistic": _from_json(record["statistic"]),
            "pvalue": _from_json(record["pvalue"]),
            "estimates": {name: _from_json(value) for name, value in record["estimates"].items()},
            "notes": tuple(record["notes"]),
            "table": companion_table(rows),
            "null_distribution": None if null is None else np.array([_from_json(value) for value in null]),
        }
        return cls(**values)

    def plot(self, figure: "Figure | None" = None, *, ax: "Axes | None" = None) -> "Figure":
        """Draw the data and fitted curves beside the null distribution. Needs the `plot` extra.

        Parameters
        ----------
        figure : matplotlib Figure, default=None
            An empty one to draw on. By default pyplot makes one.
        ax : matplotlib Axes, default=None
            A panel of your own figure, which gets the data and curves alone. A result without them has its null
            distribution there.

        Returns
        -------
        figure : matplotlib Figure
        """
        from mixedtests.report.plots import draw_result

        picture = self.picture() if self.picture else None
        return draw_result(self.to_dict(), self.null_distribution, picture, figure, ax)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"HypothesisResult(statistic={self.statistic:.6g}, pvalue={self.pvalue:.4g}, method={self.method!r})"

    def _repr_html_(self) -> str:
        return markup.typeset(result_grids(self.to_dict()), "html")


def companion_table(rows: Mapping[str, tuple[float, ...]]) -> pd.DataFrame:
    """The frame of `(statistic, pvalue)` by name."""
    return pd.DataFrame(np.array(list(rows.values()), dtype=float), list(rows), ["statistic", "pvalue"])
