"""The flags for a curve with parameters, which `fit`, `compare` and some tests share."""

from collections.abc import Mapping
from typing import Any

from mixedtests.cli.options import flag_name
from mixedtests.data import Table
from mixedtests.data.formulas import named_categories
from mixedtests.data.formulas.bars import random_bars
from mixedtests.files.options import as_list
from mixedtests.models.curves.means import is_self_starting, own_parameters
from mixedtests.models.curves.syntax import names, parse
from mixedtests.models.curves.terms import bar_terms, check_random, columns_named, fixed_terms

KEYS = ("start", "fixed", "null_fixed", "random", "null_random", "approximation")


def curve_parameters(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the flags that were given, as `fit_nonlinear` and `compare` take them."""
    params = {key: given[key] for key in KEYS if key in given}
    for key in params.keys() & {"fixed", "null_fixed"}:
        params[key] = "; ".join(as_list(params[key]))
    params |= {key: None for key in params if params[key] == "none"}
    return params | ({"start": read_start(params["start"])} if "start" in params else {})


def read_start(texts: Any) -> dict[str, float]:
    """From text such as a=1,b=2."""
    pairs = [part.partition("=") for text in as_list(texts) for part in text.split(",")]
    try:
        return {name.strip(): float(value) for name, _, value in pairs}
    except ValueError:
        raise ValueError(
            f"--start gives parameters numbers, as in Asym=200,xmid=700; got {','.join(as_list(texts))!r}."
        ) from None


def mean_of(given: Mapping[str, Any]) -> str | None:
    """The curve among the flags of a test, if there is one."""
    null = given.get("null")
    return given.get("mean") or (
        null if isinstance(null, str) and (is_self_starting(null) or "start" in given) else None
    )


def refuse_stray(given: Mapping[str, Any]) -> None:
    """For a formula that is no curve."""
    if stray := [key for key in (*KEYS, "parameter") if key in given]:
        raise ValueError(
            f"{flag_name(stray[0])} is for a curve, which needs --start unless it is a self-starting one. A "
            "linear model has all its terms in its formula."
        )


def curve_words(mean: str, params: Mapping[str, Any]) -> list[str]:
    """Those that could name columns. A header is not respelt as a name that is known to be a parameter's."""
    start = params.get("start") or {}
    known = [*own_parameters(mean), *(start if isinstance(start, Mapping) else read_start(start))]
    return [name for name in columns_named(mean, params) if name not in known]


def curve_kinds(mean: str, params: Mapping[str, Any], table: Table) -> dict[str, str]:
    """How to read the columns of a curve and of its terms."""
    parameters = [name for name in names(parse(mean)) if name not in table.names]
    kinds = {name: "covariate" for name in columns_named(mean, params) if name in table.names}
    terms = [each for key in ("fixed", "null_fixed") for each in fixed_terms(params.get(key), parameters, key).values()]
    for key in ("random", "null_random"):
        check_random(params.get(key), word := flag_name(key))
        for bar in random_bars(params.get(key) or "0", table, word):
            kinds |= dict.fromkeys(bar.factor, "label")
            terms += bar_terms(bar, parameters, table, key).values()
    return kinds | {name: "category" for each in terms for name in named_categories(each, table)}
