"""The flags for a model of the errors or the parts of a family, which `fit`, `compare` and some tests share."""

from collections.abc import Mapping
from typing import Any

from mixedtests.data.parameters import check_choice
from mixedtests.models.errors.structures import STRUCTURES
from mixedtests.models.errors.terms import ErrorTerms

BY_COLUMNS = ("variance_by", "covariance_by", "null_variance_by", "null_covariance_by")
KEYS = ("covariance", "null_covariance", "time", "variance_power", "null_variance_power", *BY_COLUMNS)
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
    terms = [ErrorTerms(params.get(key)) for key in ("covariance", "null_covariance")]
    structures = [STRUCTURES.get(each.structure_name) for each in terms if not each.coordinates]
    return any(structure and structure.places for structure in structures)


def error_kinds(params: Mapping[str, Any]) -> dict[str, str]:
    """How to read the columns that they name, where no formula has a say. Unstructured visits may be any labels."""
    kinds = {params[key]: "category" for key in BY_COLUMNS if params.get(key) not in (None, "same")}
    full, null = (ErrorTerms(params.get(key)) for key in ("covariance", "null_covariance"))
    kinds |= dict.fromkeys([*full.coordinates, *null.coordinates], "covariate")
    if params.get("time") is not None:
        structure = STRUCTURES.get(full.structure_name, STRUCTURES[None])
        kinds[params["time"]] = "covariate" if structure.places == "labels" else "time"
    return kinds
