"""The families that are offered, by name. A normal response needs none."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mixedtests.data.discrete import GAUSSIAN
from mixedtests.data.parameters import check_choice
from mixedtests.models.families.distributions import Binomial, NegativeBinomial, Poisson
from mixedtests.models.families.family import Family, Local, Trials
from mixedtests.models.families.links import LINKS

__all__ = ["FAMILIES", "Family", "Local", "Trials", "find_family"]

FAMILIES: dict[str, Family] = {
    "binomial": Binomial(LINKS["logit"]),
    "poisson": Poisson(LINKS["log"]),
    "negative_binomial": NegativeBinomial(LINKS["log"]),
}
_ONLY_NORMAL = ("covariance", "variance_by", "variance_power", "covariance_by")


def find_family(params: Mapping[str, Any]) -> Family | None:
    """The `family` and `link` among some parameters. Any others that are set and that it cannot have are refused."""
    name, link = params.get("family", GAUSSIAN), params.get("link")
    check_choice("family", name, [GAUSSIAN, *FAMILIES])
    if name == GAUSSIAN:
        check_choice("link, without a family,", "identity" if link is None else link, ["identity"])
        return None
    family = FAMILIES[name]
    for key, value in params.items():
        if value is None or value is False or (isinstance(value, str) and value == "same"):
            continue
        if key == "weights" and not family.has_trials:
            raise ValueError(f"weights are not offered for family={name!r}. Give an exposure as an offset.")
        if key.removeprefix("null_") in _ONLY_NORMAL:
            raise ValueError(f"{key} is for a normal response, not for family={name!r}. Leave it out.")
    if link is None:
        return family
    offered = [key for key, each in LINKS.items() if each.natural_link == family.link.natural_link]
    check_choice(f"link, for family={name!r},", link, offered)
    return replace(family, link=LINKS[link])
