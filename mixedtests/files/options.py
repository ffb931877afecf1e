"""What a user may say about a file where the reader would misjudge it."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from mixedtests.data.parameters import check_choice, check_integer
from mixedtests.files import dates, numbers


@dataclass(frozen=True)
class ReadOptions:
    """See `read_table`. Messages name an option as `skip_rows=`."""

    sheet: str | int | None = None
    sep: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    skip_rows: int | None = None
    na: Any = None
    exact_labels: bool = False

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_choice("decimal=", self.decimal, numbers.MARKS)
        if self.date_order is not None:
            check_choice("date_order=", self.date_order, dates.ORDERS)
        if self.skip_rows is not None:
            check_integer("skip_rows=", self.skip_rows, 0)


def as_list(value: Any) -> list[Any]:
    """An option that may be left out, given once, or given as several."""
    return [] if value is None else [value] if isinstance(value, str | int | float) else list(value)


def split_at_commas(texts: Iterable[str], names: Collection[str]) -> list[str]:
    """The words of some texts such as "site, id". A text that is one of the `names` stays whole."""
    return [word for text in texts for word in ([text] if text in names else map(str.strip, text.split(",")))]
