"""From the text of the flags to a test."""

from collections.abc import Mapping
from typing import Any

import mixedtests
from mixedtests.cli.curves import curve_words, mean_of, read_start
from mixedtests.cli.errors import BY_COLUMNS, PARTS, covariances, error_kinds, error_parameters
from mixedtests.cli.options import Options
from mixedtests.data import Table
from mixedtests.data.formulas import named_categories, possible_columns
from mixedtests.data.formulas.bars import join_bars, random_bars, split_bars
from mixedtests.data.parameters import check_choice
from mixedtests.files.options import as_list, split_at_commas
from mixedtests.models.errors.terms import columns_of_variances
from mixedtests.procedures.mixed import MixedModelTest
from mixedtests.resampling import ResamplingTest

COLUMNS = ("time", "treatment", "population", "condition", "weights")
FORMULAS = ("fixed", "null_fixed", "random", "null_random", "null", "degree", "covariates", "terms")
HYPOTHESIS = ("confidence", "null", "alternative", "margin")
_CHARTS = {"lms": "auto", "normal": "normal"}
_OF_SMOOTHER = ("covariates", "bandwidth", "degree", "kernel", "weighting", "variance", "period")


def formulas(given: Mapping[str, Any]) -> dict[str, str]:
    """The flags that were given as formulas. Those of a curve name parameters, and are left out."""
    if mean_of(given):
        return {}
    found = {key: given[key] for key in FORMULAS if isinstance(given.get(key), str) and not given[key].isdecimal()}
    return found | {key: text for key, text in part_terms(given).items() if not text.isdecimal()}


def part_terms(given: Mapping[str, Any]) -> dict[str, str]:
    """The fixed terms of each part of a family, and under a key of their own its bar terms."""
    found: dict[str, str] = {}
    for key in (key for key in PARTS if given.get(key) not in (None, "none", "same")):
        fixed, bars = split_bars(given[key].strip().removeprefix("~"))
        found |= {key: fixed or "1"} | ({f"{key}'s bars": join_bars(bars)} if bars else {})
    return found


def mentioned(given: Mapping[str, Any]) -> list[str]:
    """Every word of the flags that could be a column's name."""
    words = [word for key in (*COLUMNS, *BY_COLUMNS, "covariates") for word in as_list(given.get(key))]
    words += [part.strip() for word in words if "," in word for part in word.split(",")]
    words += [*(name for each in covariances(given) for name in each.coordinates), *columns_of_variances(given)]
    words += curve_words(mean, given) if (mean := mean_of(given)) else []
    for text in formulas(given).values():
        words += [text, *possible_columns(text)]
    return words


def categories(given: Mapping[str, Any], table: Table) -> set[str]:
    """The columns that a formula takes as categories."""
    parts = [bar.terms for key, text in formulas(given).items() for bar in random_bars(text, table, key)]
    return {name for terms in parts for name in named_categories(terms, table)}


def role_kinds(test: ResamplingTest, table: Table) -> dict[str, str]:
    """Those of the weights, and of the grouping factors and the errors' columns unless they are covariates too."""
    if not isinstance(test, MixedModelTest):
        return {}
    described = test.specification
    roles = described.roles(table)
    covariates = {*described.fixed_columns(table), *described.random_columns(table)}
    labels = {name: "label" for name in roles.factor_columns if name not in covariates}
    of_errors = {name: kind for name, kind in error_kinds(test.get_params()).items() if name not in covariates}
    return of_errors | labels | dict.fromkeys(as_list(roles.weights), "number")


def build_test(test_name: str, given: Mapping[str, Any], options: Options, names: list[str]) -> ResamplingTest:
    """The test that the flags describe, for data with the covariates `names`."""
    kind = getattr(mixedtests, test_name)
    if options.published and not hasattr(kind, "published"):
        raise ValueError("This test comes from no single paper, so it has no --published. Leave the flag out.")
    test = kind.published() if options.published else kind()
    params = {key: _convert(key, value, names) for key, value in {**given, **error_parameters(given)}.items()}
    if "start" in params:
        params["p0"] = read_start(given["start"])
        del params["start"]
    if "smoother" in test.get_params():
        params = {f"smoother__{key}" if key in _OF_SMOOTHER else key: value for key, value in params.items()}
    taken = [name for key in COLUMNS for name in as_list(params.get(key))]
    if isinstance(given.get("covariates"), str):
        taken += mentioned({"covariates": given["covariates"]})
    free = [name for name in names if name not in taken]
    for key in COLUMNS:
        if key not in params and getattr(test, key, None) is not None:
            if not free:
                raise ValueError(f"The file has no column left to serve as --{key}. Add one, and name it.")
            params[key] = free.pop(0)
    if options.n_resamples is not None:
        params["n_resamples"] = options.n_resamples
    test.set_params(**params, random_state=options.seed, n_jobs=options.jobs, verbose=options.verbose)
    test.resampler()
    test.check_parameters()
    return test


def _convert(key: str, value: Any, names: list[str]) -> Any:
    if isinstance(value, list):
        parts = split_at_commas(value, names)
        if key == "covariates":
            return parts
        columns = [_convert(key, part, names) for part in parts]
        return columns if len(columns) > 1 else columns[0]
    if not isinstance(value, str):
        return value
    if value.isdecimal() and (key in ("null", "degree") or (key in COLUMNS and value not in names)):
        return names[int(value)] if key in COLUMNS and int(value) < len(names) else int(value)
    if key in FORMULAS and key != "degree" and value in names and not value.isdecimal():
        return [value]  # a column's name is never read as a formula
    if key == "chart":
        check_choice("--chart", value, _CHARTS)
        return mixedtests.CentileChart(distribution=_CHARTS[value])
    if key == "contrast":
        rows = [read_numbers(key, row) for row in value.split(";")]
        if len(set(map(len, rows))) > 1:
            raise ValueError(f"The rows of --contrast {value!r} differ in length. Give each one number per arm.")
        return rows
    return read_numbers(key, value) if key in ("bandwidth", "blocks") and value not in ("rule", "cv") else value


def read_numbers(key: str, text: str) -> list[float]:
    """The numbers in the text of the flag `key`."""
    try:
        return [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise ValueError(f"--{key} must be numbers separated by commas; got {text!r}. See --help.") from None
