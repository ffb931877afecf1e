"""What the parameters of an estimator say of the errors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from mixedtests.data import Column


@dataclass(frozen=True)
class ErrorTerms:
    """What the parameters of these names say of the errors. By default they are independent, with one variance."""

    covariance: str | None = None
    time: Column | None = None
    variance_by: Column | None = None
    variance_power: bool = False
    covariance_by: Column | None = None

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
    def columns(self) -> dict[str, Column]:
        """The columns that are named, by parameter."""
        named = {"time": self.time, "variance_by": self.variance_by, "covariance_by": self.covariance_by}
        return {key: column for key, column in named.items() if column is not None}

    def __str__(self) -> str:
        return ", ".join(f"{key}={value!r}" for key, value in self.settings.items()) or "independent errors"
