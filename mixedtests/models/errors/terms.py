"""What the parameters of an estimator say of the errors."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Self

from mixedtests.data import Column
from mixedtests.data.formulas.lexemes import split_outermost
from mixedtests.data.parameters import check_choice
from mixedtests.limits import MAX_ARMA_ORDER, check_limit
from mixedtests.models.errors.structures import STRUCTURES, Structure, arma, with_nugget
from mixedtests.models.errors.variances import FUNCTIONS, VarianceFunction

_TRUTHS = dict.fromkeys(("True", "TRUE", "true", "T"), True) | dict.fromkeys(("False", "FALSE", "false", "F"), False)


class Variance(NamedTuple):
    """A function by its `name`, of a `column` or else of the fitted values, perhaps for each of some `strata`."""

    name: str
    column: str | None = None
    strata: str | None = None

    @property
    def function(self) -> VarianceFunction:
        """That of this name."""
        return FUNCTIONS[self.name]

    @property
    def words(self) -> str:
        """For a paper."""
        own = f", with parameters for each level of {self.strata}" if self.strata else ""
        return f"a standard deviation that was {self.function.words.format(x=self.column or 'the fitted value')}{own}"


@dataclass(frozen=True)
class ErrorTerms:
    """What the parameters of these names say of the errors. By default they are independent, with one variance."""

    covariance: str | None = None
    time: Column | None = None
    variance_by: Column | None = None
    variance_power: bool = False
    covariance_by: Column | None = None
    variance: str | None = None

    @classmethod
    def of(cls, params: Mapping[str, Any]) -> Self:
        """From an estimator's parameters."""
        return cls(**{name: params[name] for name in cls.__dataclass_fields__ if name in params})

    @property
    def settings(self) -> dict[str, Any]:
        """Those that make the errors other than plain."""
        given = {key: value for key, value in vars(self).items() if key != "time" and value is not None}
        return given if self.variance_power else {key: given[key] for key in given if key != "variance_power"}

    @property
    def structure_name(self) -> str | None:
        """`covariance` without its brackets."""
        return self.covariance.partition("(")[0].strip() if isinstance(self.covariance, str) else self.covariance

    @property
    def structure(self) -> Structure:
        """That of the correlations."""
        return self._correlation[0]

    @property
    def coordinates(self) -> list[str]:
        """The columns in the brackets of `covariance`."""
        return list(self._correlation[1])

    @property
    def _correlation(self) -> tuple[Structure, tuple[str, ...]]:
        if self.covariance is None:
            return STRUCTURES[None], ()
        check_choice("covariance", self.structure_name, [name for name in STRUCTURES if name])
        return _read_covariance(self.covariance)

    @property
    def sd(self) -> Variance | None:
        """How the standard deviation follows a covariate, if it does."""
        if self.variance is None:
            return Variance("power") if self.variance_power else None
        return _read_variance(str(self.variance))

    @property
    def follows_fit(self) -> bool:
        """Whether that covariate is the fitted value."""
        return self.sd is not None and self.sd.column is None

    def following(self, column: str) -> Self:
        """With this column in place of any fitted values."""
        if not self.sd or self.sd.column:
            return self
        strata = f" | `{self.sd.strata}`" if self.sd.strata else ""
        return replace(self, variance=f"{self.sd.name}({column}{strata})", variance_power=False)

    @property
    def along(self) -> str:
        """In words, the columns that say where a row is."""
        return ", ".join(self.coordinates) or str(self.time)

    @property
    def columns(self) -> list[tuple[str, Column]]:
        """The columns that are named, each after its parameter."""
        named = {"time": self.time, "variance_by": self.variance_by, "covariance_by": self.covariance_by}
        given = [*named.items(), *(("variance", name) for name in (self.sd or ())[1:])]
        given = [(key, column) for key, column in given if column is not None]
        return [*(("covariance", name) for name in self.coordinates), *given]  # type: ignore[list-item]

    @property
    def column_names(self) -> list[str]:
        """Those alone, once a fit has turned any positions into names."""
        return [str(column) for _, column in self.columns]

    def __str__(self) -> str:
        return ", ".join(f"{key}={value!r}" for key, value in self.settings.items()) or "independent errors"


def columns_of_variances(params: Mapping[str, Any]) -> dict[str, str]:
    """Those in the brackets of `variance` and `null_variance`, each as a `"number"` or a `"category"`."""
    texts = [params.get(key) for key in ("variance", "null_variance")]
    found = [_read_variance(text) for text in texts if isinstance(text, str) and "(" in text]
    return {name: kind for each in found for name, kind in zip(each[1:], ("number", "category"), strict=True) if name}


def _call(parameter: str, text: str, mark: str) -> tuple[str, list[str]]:
    """The name before the brackets, and what is in them, cut at each `mark`."""
    name, bracket, inside = text.strip().partition("(")
    if bracket and not inside.endswith(")"):
        raise ValueError(f"{parameter}={text!r} lacks its closing bracket. Add it.")
    parts = split_outermost(inside[:-1], mark)
    return name.strip(), parts if any(parts) else []


@cache
def _read_covariance(text: str) -> tuple[Structure, tuple[str, ...]]:
    name, arguments = _call("covariance", text, ",")
    if name == "arma":
        return arma(*_orders(text, arguments)), ()
    structure, has_nugget, columns = STRUCTURES[name], False, []
    for argument in arguments:
        if keyword := re.fullmatch(r"nugget\s*=\s*(.*)", argument):
            check_choice("nugget, in covariance,", keyword[1], _TRUTHS)
            has_nugget = _TRUTHS[keyword[1]]
        else:
            columns.append(argument.strip("`"))
    if arguments and structure.places != "coordinates":
        remedy = "Name its visits with time." if columns else 'Use "exponential(time, nugget=True)".'
        raise ValueError(f"covariance={name!r} takes no {'coordinates' if columns else 'nugget'}. {remedy}")
    return with_nugget(name) if has_nugget else structure, tuple(columns)


def _orders(text: str, arguments: list[str]) -> tuple[int, int]:
    found = [re.fullmatch(r"(?:([pq])\s*=\s*)?(\d+)", each) for each in arguments]
    orders = {each[1] or key: int(each[2]) for each, key in zip(found, "pq", strict=False) if each}
    is_whole = len(orders) == len(arguments) and (len(orders) == 2 or all(each and each[1] for each in found))
    if not is_whole or not any(orders.values()):
        raise ValueError(f'covariance={text!r} needs two whole orders that are not both 0, as in "arma(1, 1)".')
    check_limit(sum(orders.values()), MAX_ARMA_ORDER, "ARMA parameters", 'Lower the orders, or use "toeplitz".')
    return orders.get("p", 0), orders.get("q", 0)


@cache
def _read_variance(text: str) -> Variance:
    name, arguments = _call("variance", text, "|")
    check_choice("The function of variance", name, FUNCTIONS)
    if len(arguments) > 2 or not all(arguments):
        raise ValueError(f'variance={text!r} must have one covariate, and may have strata, as in "power(dose | arm)".')
    column, strata = [*(each.strip("`") for each in arguments or ["."]), None][:2]
    return Variance(name, None if column in (".", "fitted(.)") else column, strata)
