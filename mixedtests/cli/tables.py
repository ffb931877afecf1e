"""The tables that the flags of `fit` ask for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import pandas as pd

from mixedtests.cli.options import Options, flag_name
from mixedtests.cli.parameters import HYPOTHESIS, read_numbers
from mixedtests.data.parameters import check_choice
from mixedtests.files.options import as_list
from mixedtests.inference import DEGREES, SANDWICHES
from mixedtests.inference.contrasts import KINDS
from mixedtests.inference.hypothesis import Hypothesis
from mixedtests.inference.multiplicity import ADJUSTMENTS
from mixedtests.models.fitted.answers import beside_robust
from mixedtests.models.fitted.diagnostics import INTERVALS
from mixedtests.models.fitted.estimates import RESAMPLING
from mixedtests.models.fitted.means import WEIGHTS
from mixedtests.models.fitted.tables import Analysed

_OF_MEANS = ("means", "contrasts", "trends")
_NEEDS = {  # a flag, and those of the tables that read it
    "by": _OF_MEANS,
    "at": _OF_MEANS,
    "mean_weights": _OF_MEANS,
    "scale": ("means", "contrasts"),
    "adjust": ("contrasts", "estimate"),
    "kind": ("contrasts",),
    "reference": ("contrasts",),
    "trend": ("contrasts",),
    "type": ("anova",),
    "parameter": (*_OF_MEANS, "anova"),
}


@dataclass(frozen=True)
class TableFlags:
    """The flags that were `given`, and the shared `options`."""

    given: Mapping[str, Any]
    options: Options

    @property
    def df(self) -> str:
        """That of all the tables."""
        return self.given.get("df", "auto")

    @property
    def is_random(self) -> bool:
        """Whether any table draws replicates."""
        return self.df == RESAMPLING or self.given.get("variance_intervals") == "bootstrap"

    def check(self, plots: Sequence[str] = ()) -> None:
        """Refuse what is wrong whatever the data. `plots` are the kinds that were asked for."""
        check_choice("--variance-intervals", self.given.get("variance_intervals", "profile"), INTERVALS)
        if "contrasts" in plots and "contrasts" not in self.given:
            raise ValueError("--plot-contrasts draws the table of --contrasts. Give that, or leave it out.")
        check_choice("--df", self.df, ["auto", *DEGREES, *SANDWICHES, "asymptotic", RESAMPLING])
        check_choice("--adjust", self.options.adjust or "auto", ["auto", *ADJUSTMENTS])
        check_choice("--mean-weights", self.given.get("mean_weights", "equal"), WEIGHTS)
        Hypothesis(**self._some(*HYPOTHESIS))
        flags = {*self.given, *(key for key in ("by", "adjust") if getattr(self.options, key))}
        flags |= {"means"} & set(plots)
        for key, tables in _NEEDS.items():
            if key in flags and flags.isdisjoint(tables):
                names = ", ".join(f"--{name}" for name in tables)
                remedy = "one of those" if tables[1:] else "that"
                raise ValueError(f"{flag_name(key)} is for {names}. Give {remedy}, or leave it out.")
        if self.options.n_resamples is not None and not self.is_random:
            raise ValueError("--n-resamples is for --df resampling, or a bootstrap. Give that, or leave it out.")

    def tables(self, model: Analysed) -> dict[str, pd.DataFrame]:
        """By name, with the coefficients first. A name says how its table was adjusted."""
        found = {}
        for name, make in self._makers(model):
            table = beside_robust(model._state, self.df, partial(make, **self._drawn))
            adjust = table.attrs.get("adjust", "none")
            found[name if adjust == "none" else f"{name}, adjusted by {adjust}"] = table
        if method := self.given.get("variance_intervals"):
            found["variance_intervals"] = model.variance_intervals(method, **self._some("confidence"), **self._drawn)
        if "fit_statistics" in self.given:
            found["fit_statistics"] = model.fit_statistics().rename_axis("name").to_frame("value")
        return found

    def of_means_plot(self) -> dict[str, Any]:
        """The options of that plot. It runs over all the visits, even where --at takes the tables at one."""
        given, by = self.given, as_list(self.options.by)
        factors = [*as_list(given.get("means")), *as_list(given.get("contrasts"))]
        at = {
            name: own
            for name, own in _settings(given.get("at", ())).items()
            if own[1:] or name not in (*by, given.get("time"))
        }
        chosen = {"factor": _split(factors[0], ":") if factors else None, "by": by, "at": at, "df": self.df}
        weights = given.get("mean_weights", "equal")
        return chosen | {"weights": weights, **self._some("scale", "confidence"), **self._drawn}

    @property
    def _drawn(self) -> dict[str, Any]:
        options = self.options
        drawn = {"n_resamples": options.n_resamples, "random_state": options.seed, "n_jobs": options.jobs}
        return {key: value for key, value in drawn.items() if value is not None}

    def _makers(self, model: Any) -> Iterator[tuple[str, Callable[..., pd.DataFrame]]]:
        """The hypothesis is of the estimates that were asked for, or if there are none, of the coefficients."""
        given, by, hypothesis = self.given, self.options.by, self._some(*HYPOTHESIS)
        of_means = {"at": _settings(given.get("at", ())), "weights": given.get("mean_weights", "equal"), **hypothesis}
        adjust: dict[str, Any] = {"adjust": self.options.adjust} if self.options.adjust else {}
        has_estimates = given.keys() & {*_OF_MEANS, "estimate"}
        yield "coefficients", partial(model.coef_table, **self._some("confidence") if has_estimates else hypothesis)
        whole, model = model, model.parameter(given["parameter"]) if "parameter" in given else model
        if "anova" in given:
            yield "anova", partial(model.anova, **self._some("type"))
        for factor in as_list(given.get("means")):
            means = partial(model.marginal_means, _split(factor, ":"), by, **of_means, **self._some("scale"))
            yield f"means of {factor}", means
        for variable in as_list(given.get("trends")):
            yield f"trends in {variable}", partial(model.trends, variable, by, **of_means)
        for factor in as_list(given.get("contrasts")):
            names = _split(factor, ":")
            own = {**self._some("scale", "trend"), **adjust, **self._kind(len(names))}
            yield f"contrasts of {factor}", partial(model.contrasts, names, by, **of_means, **own)
        if "estimate" in given:
            yield "estimates", partial(whole.estimate, _rows("estimate", given["estimate"]), **adjust, **hypothesis)
        if "joint_test" in given:
            yield "joint test", partial(whole.joint_test, _rows("joint-test", given["joint_test"]))

    def _kind(self, n_factors: int) -> dict[str, Any]:
        found, kinds = self._some("reference"), as_list(self.given.get("kind"))
        if found and n_factors > 1:
            found["reference"] = _split(found["reference"], ":")
        if len(kinds) == 1 and kinds[0].isidentifier():
            check_choice("--kind, if not weights such as 1,0,-1,", kinds[0], KINDS)
            return found | {"kind": kinds[0]}
        return found | ({"kind": _rows("kind", kinds)} if kinds else {})

    def _some(self, *keys: str) -> dict[str, Any]:
        return {key: self.given[key] for key in keys if key in self.given}


def _settings(texts: Sequence[str]) -> dict[str, list[str]]:
    """A column that is given twice has the values of both."""
    at: dict[str, list[str]] = {}
    for text in texts:
        name, *values = _split(text, "=", 1)
        if not values:
            raise ValueError(f"--at takes a column and its values, as in week=0,12; got {text!r}.")
        at.setdefault(name, []).extend(_split(values[0], ","))
    return at


def _rows(flag: str, texts: Sequence[str]) -> dict[str, Any]:
    """Weights by name, as in a=1,b=-1; or in order, as in 1,-1, which may be named, as in gap=1,-1."""
    rows: dict[str, Any] = {}
    for text in (row for each in texts for row in _split(each, ";")):
        parts = [_split(part, "=") for part in _split(text, ",")]
        names, numbers = ["=".join(part[:-1]) for part in parts], read_numbers(flag, ",".join(p[-1] for p in parts))
        is_by_name = all(names) and len(set(names)) == len(names)
        if len(numbers) != len(parts) or (any(names[1:]) and not is_by_name):
            raise ValueError(
                f"--{flag} takes weights in order, as in 1,0,-1, or by name, as in a=1,c=-1; got {text!r}."
            )
        name = text if is_by_name else names[0] or text
        if name in rows:
            raise ValueError(f"--{flag} has {name!r} twice. Give each row once, under a name of its own.")
        rows[name] = dict(zip(names, numbers, strict=True)) if is_by_name else numbers
    return rows


def _split(text: str, mark: str, most: int | None = None) -> list[str]:
    """At the marks outside brackets, which a term such as I(age >= 50) or a band such as (30, 50] has."""
    depths = accumulate((letter in "([") - (letter in ")]") for letter in text)
    cuts = [at for at, depth in enumerate(depths) if text[at] == mark and depth <= 0][:most]
    return [text[start + 1 : end].strip() for start, end in pairwise([-1, *cuts, len(text)])]
