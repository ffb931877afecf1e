"""The scale on which a model is linear, and the way back from it to the response's."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data.formulas.lexemes import outermost_lexemes

_BASES = {"log": np.e, "log2": 2.0, "log10": 10.0}
_CALL = re.compile(r"(?:np\.)?(log|log2|log10|sqrt)\s*\((.*)\)", re.DOTALL)
_SHIFTED = re.compile(r"([\w.]+|`[^`]+`)\s*\+\s*(\d*\.?\d+)")

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Transform:
    """A monotone function with its `slope`, whose values are what is `called`."""

    called: str
    function: Function
    slope: Function

    @classmethod
    def power(cls, called: str, base: float, shift: float = 0.0) -> "Transform":
        """The inverse of a logarithm."""
        return cls(called, partial(_power, base, 1.0, shift), partial(_power, base, np.log(base), 0.0))

    def applied(self, table: pd.DataFrame) -> pd.DataFrame:
        """The standard errors are by the delta method, and the tests stay."""
        with np.errstate(over="ignore", invalid="ignore"):
            moved = {name: self.function(table[name].to_numpy()) for name in ("estimate", "lower", "upper")}
            slopes = self.slope(table["estimate"].to_numpy())
        if (slopes < 0).any():
            moved["lower"], moved["upper"] = moved["upper"], moved["lower"]
        return table.assign(**moved, se=table["se"] * np.abs(slopes))


@dataclass(frozen=True)
class Scale:
    """The model is linear in `name`. If `means` can be taken back from there, differences may become `ratios`."""

    name: str
    means: Transform | None = None
    ratios: Transform | None = None
    is_plain: bool = False  # it is the response's own
    whole: str = ""  # what the mean of the response is called, if `means` are only a part of it

    @classmethod
    def of_expression(cls, text: str) -> "Scale":
        """That of a formula's left side. A number that was added to keep a logarithm finite is taken off again."""
        call = _CALL.fullmatch(text.strip())
        if not call or not _is_one_argument(call[2]):
            return cls(text)
        name, inner = call[1], call[2].strip()
        shifted = _SHIFTED.fullmatch(inner)
        response, shift = (shifted[1], float(shifted[2])) if shifted else (inner, 0.0)
        if name == "sqrt":
            return cls(text, Transform(response, partial(_square, shift), _twice))
        means = Transform.power(f"{response}, as geometric means", _BASES[name], shift)
        return cls(text, means, Transform.power(f"ratios of the geometric means of {inner}", _BASES[name]))


def _is_one_argument(text: str) -> bool:
    depths = np.cumsum([(letter == "(") - (letter == ")") for letter in re.sub("`[^`]*`", "x", text)])
    return depths.min(initial=0) >= 0 and all(lexeme != "," for _, lexeme in outermost_lexemes(text))


def _power(base: float, factor: float, shift: float, values: Floats) -> Floats:
    return factor * base**values - shift


def _square(shift: float, values: Floats) -> Floats:
    return np.maximum(values, 0) ** 2 - shift


def _twice(values: Floats) -> Floats:
    return 2 * np.maximum(values, 0)
