"""What `where=` and `levels=` say of a column. A text is parsed, and never evaluated."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from mixedtests.files.sheet import fold, tidy

ByColumn: TypeAlias = str | Sequence[str] | Mapping[str, Any] | None

_SIGN = re.compile(r"[=!<>]=|[=<>]")
_EXAMPLES = {"where": "'sex=F', 'arm=A,B', 'site!=3' or 'age>=18'", "levels": "'arm=Placebo,Low,High'"}


@dataclass(frozen=True)
class Condition:
    """A column, a sign and some values. If they were `typed` in one text, a comma may also be part of a label."""

    keyword: str
    column: str
    sign: str
    values: tuple[str, ...]
    typed: bool

    @property
    def text(self) -> str:
        """As a user would type it."""
        return tidy(f"{self.column}{self.sign}{','.join(self.values)}")

    def __str__(self) -> str:
        """As a message names it."""
        text = self.text
        return f"{self.keyword}={text if len(text) <= 80 else text[:77] + '...'!r}"


def read_conditions(keyword: str, given: ByColumn, names: Sequence[str] = ()) -> list[Condition]:
    """Those of `where` or `levels`. A column is spelt as in `names` if it differs in case or spacing alone."""
    if given is None:
        return []
    if isinstance(given, Mapping):
        return [_of_pair(keyword, tidy(column), values, names) for column, values in given.items()]
    return [_of_text(keyword, text, names) for text in (given if isinstance(given, list | tuple) else [given])]


def _of_pair(keyword: str, column: str, given: Any, names: Sequence[str]) -> Condition:
    values = tuple(map(tidy, given if pd.api.types.is_list_like(given) else [given]))
    if not values:
        raise ValueError(f"{keyword}= has no values for column {column!r}. Give some, or leave the column out.")
    return Condition(keyword, _among(column, names) or column, "=", values, typed=False)


def _of_text(keyword: str, text: Any, names: Sequence[str]) -> Condition:
    """A header may itself hold a sign, as "age>50" does, so the longest one that starts the text is taken."""
    signs = list(_SIGN.finditer(text)) if isinstance(text, str) else []
    for sign in [*(each for each in reversed(signs) if _among(text[: each.start()], names)), *signs[:1]][:1]:
        column, values = text[: sign.start()].strip(), text[sign.end() :].strip()
        if column and values and (keyword == "where" or sign[0] == "="):
            column = _among(column, names) or column.strip("`")
            return Condition(keyword, column, sign[0].replace("==", "="), tuple(values.split(",")), typed=True)
    raise ValueError(f"{keyword}= takes a column and its values; got {text!r}. Write it as in {_EXAMPLES[keyword]}.")


def _among(text: str, names: Sequence[str]) -> str | None:
    name = text.strip().strip("`")
    return name if name in names else next((each for each in names if fold(each) == fold(name)), None)
