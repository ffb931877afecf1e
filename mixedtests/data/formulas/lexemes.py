"""The text of a formula, with its quotes and brackets kept whole."""

import re
from collections.abc import Iterator
from itertools import pairwise

STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_LEXEME = re.compile(rf"`[^`]*`|{STRING}|\|\||.", re.DOTALL)


def outermost_lexemes(text: str, start: int = 0) -> Iterator[tuple[int, str]]:
    """The lexemes outside all brackets, and the outermost brackets themselves, with their places."""
    depth = 0
    for found in _LEXEME.finditer(text, start):
        depth -= found[0] in ")]}"
        if depth <= 0:
            yield found.start(), found[0]
        depth += found[0] in "([{"


def split_outermost(text: str, marks: str) -> list[str]:
    """The stripped pieces between those `marks` that stand outside all brackets and quotes."""
    cuts = [-1, *(at for at, lexeme in outermost_lexemes(text) if lexeme in marks), len(text)]
    return [text[start + 1 : end].strip() for start, end in pairwise(cuts)]


def end_of_brackets(text: str, start: int) -> int:
    """The place after the bracket that closes the one at `start`."""
    for at, _ in outermost_lexemes(text, start):
        if at > start:
            return at + 1
    raise SyntaxError(f"the {text[start]} of {text[start:]!r} is never closed")
