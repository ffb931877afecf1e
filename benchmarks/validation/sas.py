"""Fits of the simulated lung-function trial of R's mmrm, against the listings of SAS's PROC MIXED."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mixedtests as mt
from benchmarks.thresholds import at_most
from benchmarks.validation.study import Table

STRUCTURES = {
    "UN": {"covariance": "unstructured"},
    "ANTE1": {"covariance": "antedependence"},
    "AR1": {"covariance": "ar1"},
    "ARH1": {"covariance": "ar1", "variance_by": "AVISIT"},
    "CS": {"covariance": "compound"},
    "CSH": {"covariance": "compound", "variance_by": "AVISIT"},
    "TOEP": {"covariance": "toeplitz"},
    "TOEPH": {"covariance": "toeplitz", "variance_by": "AVISIT"},
}
DEGREES = {"satterthwaite": "satterthwaite", "kenward_roger_linear": "kenward_roger", "empirical": "empirical"}
FACTORS = ("ARMCD", "AVISIT", "RACE", "SEX")
Gap = tuple[str, float]


def _fit(listing: dict[str, Any], data: pd.DataFrame) -> mt.LinearMixedModel:
    """With the reference levels of the listing, which are those that it leaves out."""
    named = " ".join(name for each in listing["inference"].values() for name in each.get("coefficients", ()))
    for factor in FACTORS:
        levels = sorted(data[factor].unique(), key=lambda level: level in named)
        data = data.assign(**{factor: pd.Categorical(data[factor], levels)})
    params = STRUCTURES[listing["covariance"]] | {key: listing.get(key) for key in ("weights", "covariance_by")}
    method = listing["method"].lower()
    return mt.fit_formula(listing["formula"], data, groups="USUBJID", time="VISITN", method=method, **params)


def _words(name: Any, data: pd.DataFrame) -> frozenset[str]:
    """The columns and levels in the name of a row, in SAS's spelling or ours."""
    known = ["Intercept", *data.columns, *(level for factor in FACTORS for level in data[factor].unique())]
    return frozenset(word for word in known if re.search(rf"\b{word}\b", str(name)))


def _beyond_rounding(ours: float, printed: float) -> float:
    """The relative gap that is left when half of the last printed digit is allowed."""
    half = 0.5 * 10.0 ** -len(repr(printed).partition(".")[2])
    return max(abs(abs(ours) - abs(printed)) - half, 0) / abs(printed)


def _pairs(model: mt.LinearMixedModel, found: dict[str, Any], df: str, data: pd.DataFrame) -> Iterator[tuple[Any, Any]]:
    """Each row of SAS's tables beside ours."""
    factors = ["AVISIT", "ARMCD"] if "," in "".join(found.get("lsmeans", ())) else ["ARMCD"]
    tables = {
        "coefficients": lambda: model.coef_table(df),
        "type3": lambda: model.anova(df),
        "lsmeans": lambda: model.marginal_means(factors, df=df),
        "differences": lambda: model.contrasts(factors, df=df, adjust="none"),
    }

    def key(name: Any) -> frozenset[frozenset[str]]:
        return frozenset(_words(part, data) for part in str(name).split(" - "))

    for table in tables.keys() & found.keys():
        ours = {key(name): row for name, row in tables[table]().iterrows()}
        yield from ((row, ours[key(name)]) for name, row in found[table].items())


def _gaps(listing: dict[str, Any], data: pd.DataFrame) -> Iterator[Gap]:
    model = _fit(listing, data)
    if listing["minus2_loglik"] is not None:
        yield "−2 log-likelihood, absolute", abs(2 * model.loglik_ + listing["minus2_loglik"])
    for source in DEGREES.keys() & listing["inference"].keys():
        for theirs, ours in _pairs(model, listing["inference"][source], df := DEGREES[source], data):
            if "se" in theirs:
                yield "estimates, in standard errors", abs(abs(ours["estimate"]) - abs(theirs["estimate"])) / ours["se"]
                yield f"`{df}`: standard errors", _beyond_rounding(ours["se"], theirs["se"])
            else:
                yield f"`{df}`: type III F", _beyond_rounding(ours["statistic"], theirs["F"])
            if "caution" not in listing:
                several = " of several contrasts" if theirs.get("num_df", 1) > 1 else ""
                pair = (ours["df"], theirs["df"]) if "se" in theirs else (ours["df_den"], theirs["den_df"])
                yield f"`{df}`: degrees of freedom{several}", _beyond_rounding(*pair)


def against_sas(folder: Path | None) -> Table:
    """Every listing whose covariance is not spatial."""
    if folder is None:
        raise SystemExit("The comparison with SAS needs --data, a folder with fev.csv and fev_sas.json.")
    data, gaps = pd.read_csv(folder / "fev.csv"), defaultdict(list)
    for listing in json.loads((folder / "fev_sas.json").read_text(encoding="utf-8"))["models"]:
        for name, gap in _gaps(listing, data) if listing["covariance"] in STRUCTURES else ():
            gaps[name].append(gap)
    at_most("the gap to the likelihoods of SAS", max(next(iter(gaps.values()))), 1e-3)
    rows = [[name, str(len(each)), f"{np.max(each):.1e}" if any(each) else "0"] for name, each in gaps.items()]
    return Table(["Figure", "Compared", "Largest gap"], [rows[0], *sorted(rows[1:], key=lambda row: row[0].strip("`"))])
