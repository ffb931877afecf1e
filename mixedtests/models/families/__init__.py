"""The families that are offered, by name. A normal response needs none."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mixedtests.data.discrete import GAUSSIAN
from mixedtests.data.parameters import check_choice
from mixedtests.models.families.amounts import Gamma
from mixedtests.models.families.counts import LinearNegativeBinomial, NegativeBinomial, Poisson
from mixedtests.models.families.distributions import CUTS, DISPERSION, MEAN, ZERO, Distribution, Trials
from mixedtests.models.families.family import Family, Predictors
from mixedtests.models.families.links import OF_GRADES
from mixedtests.models.families.ordinal import THRESHOLDS, Ordinal
from mixedtests.models.families.shares import Beta, BetaBinomial, Binomial
from mixedtests.models.families.zeros import Hurdle, Inflated

__all__ = [
    "CUTS", "DISPERSION", "FAMILIES", "MEAN", "PARTS", "ZERO", "Family", "Ordinal", "Predictors", "Trials",
    "find_family", "given_part",
]  # fmt: skip

_DISTRIBUTIONS: dict[str, Distribution] = {
    "binomial": Binomial(),
    "poisson": Poisson(),
    "negative_binomial": NegativeBinomial(),
    "negative_binomial_1": LinearNegativeBinomial(),
    "beta_binomial": BetaBinomial(),
    "gamma": Gamma(),
    "beta": Beta(),
}
FAMILIES = {name: Family(each, each.links[0]) for name, each in _DISTRIBUTIONS.items()}
FAMILIES["ordinal"] = Ordinal(Binomial(), OF_GRADES[0])
PARTS = {"zero_inflation": ZERO, "hurdle": ZERO, "dispersion": DISPERSION}  # an estimator's, and whose terms each has
_ONLY_NORMAL = ("covariance", "variance", "variance_by", "variance_power", "covariance_by")


def find_family(params: Mapping[str, Any]) -> Family | None:
    """That of an estimator's parameters. Any that are set and that it cannot have are refused."""
    name, link = params.get("family", GAUSSIAN), params.get("link")
    check_choice("family", name, [GAUSSIAN, *FAMILIES])
    thresholds, parts = params.get("thresholds", "flexible"), [key for key in PARTS if given_part(params, key)]
    check_choice("thresholds", thresholds, THRESHOLDS)
    family = FAMILIES.get(name)
    if thresholds != "flexible" and not isinstance(family, Ordinal):
        raise ValueError(f'thresholds are for family="ordinal", not for family={name!r}. Leave them out.')
    if family is None:
        check_choice("link, without a family,", "identity" if link is None else link, ["identity"])
        if parts:
            remedy = "Use variance_by" if parts == ["dispersion"] else 'Give one, such as "poisson" or "gamma"'
            raise ValueError(f"{parts[0]} needs a family other than the normal. {remedy}.")
        return None
    for key, value in params.items():
        is_set = not (value is None or value is False or (isinstance(value, str) and value == "same"))
        if is_set and key.removeprefix("null_") in _ONLY_NORMAL:
            raise ValueError(f"{key} is for a normal response, not for family={name!r}. Leave it out.")
    links = {each.name: each for each in (OF_GRADES if isinstance(family, Ordinal) else family.distribution.links)}
    if link is not None:
        check_choice(f"link, for family={name!r},", link, links)
        family = replace(family, link=links[link])
    if not isinstance(family, Ordinal):
        return _with_parts(family, name, parts)
    if parts:
        raise ValueError(f"{parts[0]} is not offered for grades, each of which has its own chance. Leave it out.")
    return replace(family, thresholds=thresholds)


def given_part(params: Mapping[str, Any], key: str) -> str | None:
    """The right-hand side under that `key`, without any tilde. As in glmmTMB, no terms are no zero part."""
    if (text := params.get(key)) is None:
        return None
    if not isinstance(text, str) or not (text := text.strip().removeprefix("~").strip()):
        raise ValueError(f'{key} must be a right-hand side, such as "1" or "arm + (1 | id)"; got {params[key]!r}.')
    if text == "0" and key.endswith("dispersion"):
        raise ValueError(f'{key} needs a term. Give "1", for one that is the same in all rows.')
    return None if text == "0" else text


def _with_parts(family: Family, name: str, parts: list[str]) -> Family:
    if "dispersion" in parts and DISPERSION not in family.parameters:
        raise ValueError(f"family={name!r} has no dispersion. Use {family.distribution.if_overdispersed}.")
    if {"zero_inflation", "hurdle"} <= set(parts):
        raise ValueError("zero_inflation and hurdle are two models of the same zeros. Give one of them.")
    if "zero_inflation" in parts and family.distribution.is_discrete:
        return Inflated(family.distribution, family.link)
    # A continuous distribution has no zeros of its own, so for it the two are one model.
    return Hurdle(family.distribution, family.link) if set(parts) - {"dispersion"} else family
