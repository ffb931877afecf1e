"""The flags for a model of the errors or the parts of a family, which `fit`, `compare` and some tests share."""

from collections.abc import Mapping
from typing import Any

from mixedtests.data.parameters import check_choice
from mixedtests.models.errors.terms import ErrorTerms, columns_of_variances

BY_COLUMNS = ("variance_by", "covariance_by", "null_variance_by", "null_covariance_by")
KEYS = (
    "covariance",
    "null_covariance",
    "time",
    "variance",
    "null_variance",
    "variance_power",
    "null_variance_power",
    *BY_COLUMNS,
)
PARTS = tuple(prefix + key for prefix in ("", "null_") for key in ("zero_inflation", "hurdle", "dispersion"))


def error_parameters(given: Mapping[str, Any], *others: str) -> dict[str, Any]:
    """Those of the flags, and of some `others`, that were given. The word none takes a part out of the null."""
    params = {key: given[key] for key in (*KEYS, *PARTS) if key in given}
    if "null_variance_power" in params:
        check_choice("--null-variance-power", params["null_variance_power"], ("true", "false"))
        params["null_variance_power"] = params["null_variance_power"] == "true"
    params = {key: None if value == "none" and key != "time" else value for key, value in params.items()}
    return params | {key: given[key] for key in others if key in given}


def has_covariance(params: Mapping[str, Any]) -> bool:
    """Whether either model has errors that are correlated over visits, and so a use for `time`."""
    return any(each.structure.places and not each.coordinates for each in covariances(params))


def covariances(params: Mapping[str, Any]) -> list[ErrorTerms]:
    """Those of the model and of its null."""
    return [
        ErrorTerms(None if params.get(key) in ("same", "none") else params.get(key))
        for key in ("covariance", "null_covariance")
    ]


def error_kinds(params: Mapping[str, Any]) -> dict[str, str]:
    """How to read the columns that they name, where no formula has a say. Unstructured visits may be any labels."""
    kinds = {params[key]: "category" for key in BY_COLUMNS if params.get(key) not in (None, "same")}
    kinds |= {name: "covariate" if kind == "number" else kind for name, kind in columns_of_variances(params).items()}
    full, null = covariances(params)
    kinds |= dict.fromkeys([*full.coordinates, *null.coordinates], "covariate")
    if params.get("time") is not None:
        kinds[params["time"]] = "covariate" if full.structure.places == "labels" else "time"
    return kinds
