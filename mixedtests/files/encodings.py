"""Which code page some bytes are in, where a file does not say."""

import re
from collections.abc import Sequence

import numpy as np

from mixedtests.files.alphabets import CODE_PAGES
from mixedtests.files.sheet import fold

_BEYOND_ASCII = re.compile(rb"[\x80-\xff]")
_WORD = re.compile(rb"[^\x00-\x20\"';,]+")  # no page has these as the second byte of a character
_SAMPLE_BYTES = 200_000
_JUDGED_BYTES = 2_000
_BORROWED = 4.0  # the surprisal of a word from another language of the same page, as names often are


def find_encoding(
    content: bytes, declared: str | None, wanted: Sequence[str], what: str = "The file"
) -> tuple[str, list[str]]:
    """The `declared` encoding, or else UTF-8, or else a guess with a note."""
    try:
        content.decode(declared or "utf-8")
    except (LookupError, UnicodeDecodeError) as error:
        if declared:
            raise ValueError(f"Cannot read the file as {declared}: {error}. Give its encoding=.") from None
        page, example = _guess(content, wanted)
        note = f"{what} is not UTF-8, and was guessed to be {page}, which gives {example!r}; encoding= overrides."
        return page, [note]
    return declared or "utf-8", []


def _guess(content: bytes, wanted: Sequence[str]) -> tuple[str, str]:
    """The page that shows most of the `wanted` names, and then the likeliest words; and the first of those."""
    words = _foreign_words(content)
    names = [fold(name) for name in wanted if not name.isascii()]

    def demerit(page: str) -> tuple[int, float]:
        head = fold(content[:_SAMPLE_BYTES].decode(page, "ignore")) if names else ""
        return sum(name not in head for name in names), _surprisal(words, page)

    best = next((page for page in sorted(CODE_PAGES, key=demerit) if _decodes(content, page)), "latin_1")
    return best, words[0].decode(best, "replace")[:30]


def _foreign_words(content: bytes) -> list[bytes]:
    """The first distinct words that are not ASCII, wherever they start."""
    first = _BEYOND_ASCII.search(content)
    start = max(first.start() - 40, 0) if first else 0
    found = dict.fromkeys(word[:200] for word in _WORD.findall(content, start, start + _SAMPLE_BYTES))
    words = [word for word in found if not word.isascii()] or [content[start : start + 80]]
    return words[: np.searchsorted(np.cumsum(list(map(len, words))), _JUDGED_BYTES) + 1]


def _surprisal(words: Sequence[bytes], page: str) -> float:
    """That of the page, of its likeliest language, and of the words in it."""
    rarity, languages = CODE_PAGES[page]
    texts = [word.decode(page, "replace") for word in words]
    surprisals = np.array([[language.surprisal(text) for text in texts] for language in languages])
    totals = np.minimum(surprisals, surprisals.min(axis=0) + _BORROWED).sum(axis=1)
    return round(rarity + (totals + [language.rarity for language in languages]).min(), 6)


def _decodes(content: bytes, page: str) -> bool:
    try:
        content.decode(page)
    except UnicodeDecodeError:
        return False
    return True
