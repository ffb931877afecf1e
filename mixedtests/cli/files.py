"""The reader of files in the command's terms: flags in, and flags in its messages."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

from mixedtests.cli.options import Options, flag_name
from mixedtests.files import sources
from mixedtests.files.options import ReadOptions
from mixedtests.files.sheet import Sheet

__all__ = ["Sheet", "read_sheet"]

_KEYWORDS = [*(field.name for field in fields(ReadOptions)), "wide", "y", "time", "groups", "sample_id", "samples_in"]
_NAMES = "|".join([*_KEYWORDS, "where", r"levels(?==[ '\"])"])  # not that of factor(x, levels=c(1, 2))
_QUOTED = r"(?<!\w)'[^']*'(?!\w)"  # the user's own words, such as 'reaction time=0'
_KEYWORD = re.compile(rf"{_QUOTED}|(?<![\w('\"-])({_NAMES})=(?!=)(?:True)?(?=(['\"\d])?)")


def read_options(options: Options) -> dict[str, Any]:
    """The keywords of `read_table` that flags of the same names set."""
    return {field.name: getattr(options, field.name) for field in fields(ReadOptions)}


def with_flags(message: str) -> str:
    """A message of the reader, with each keyword such as `skip_rows=` spelt as its flag."""
    return _KEYWORD.sub(_as_flag, message)


def _as_flag(found: re.Match[str]) -> str:
    return f"{flag_name(found[1])}{' ' if found[2] else ''}" if found[1] else found[0]


@contextmanager
def naming_flags() -> Iterator[None]:
    """The same for an error."""
    try:
        yield
    except ValueError as error:
        raise ValueError(with_flags(str(error))) from None


def read_sheet(options: Options, wanted: Sequence[str]) -> Sheet:
    """The raw cells of `options.file`. The `wanted` names help to find the header."""
    with naming_flags():
        sheet = sources.read_sheet(options.file, ReadOptions(**read_options(options)), wanted)
    return replace(sheet, notes=list(map(with_flags, sheet.notes)))
