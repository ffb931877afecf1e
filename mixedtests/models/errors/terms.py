"""What the parameters of an estimator say of the errors."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from mixedtests.data import Column
from mixedtests.models.errors.structures import STRUCTURES, Structure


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
    def structure_name(self) -> str | None:
        """`covariance` without its coordinates."""
        return self.covariance.partition("(")[0].strip() if isinstance(self.covariance, str) else self.covariance

    @property
    def structure(self) -> Structure:
        """That of the correlations."""
        return STRUCTURES[self.structure_name]

    @property
    def coordinates(self) -> list[str]:
        """The columns in the brackets of `covariance`."""
        inside = str(self.covariance).partition("(")[2].strip().removesuffix(")")
        return [name.strip().strip("`") for name in re.findall(r"\s*`[^`]*`|[^,]+", inside) if name.strip()]

    @property
    def along(self) -> str:
        """In words, the columns that say where a row is."""
        return ", ".join(self.coordinates) or str(self.time)

    @property
    def columns(self) -> list[tuple[str, Column]]:
        """The columns that are named, each after its parameter."""
        named = {"time": self.time, "variance_by": self.variance_by, "covariance_by": self.covariance_by}
        given = [(key, column) for key, column in named.items() if column is not None]
        return [*(("covariance", name) for name in self.coordinates), *given]

    def __str__(self) -> str:
        return ", ".join(f"{key}={value!r}" for key, value in self.settings.items()) or "independent errors"
