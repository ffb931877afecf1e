"""The code pages that a file may be in, and how surprising a word would be in each of their languages.

A surprisal is minus the logarithm of a rough probability, so those of letters and of words add up.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import log

_SIGNS = "°±µ²³½×–—‘’“”„«»€£§·…•®™‰ºª¿¡\xa0"
_SIGN_IN_A_WORD = re.compile(r"[±²³½”»€£§…•®™‰ºª][^\W\d²³]|[^\W\dmM][³]|[^\W\d][°“„«‘¿¡—][^\W\d]")
_LONE_ACCENT = re.compile(r"(?![àáåèéíóøößñ])[ß-öø-ž]", re.IGNORECASE)  # the others are words, or stand for some
_LEADING_CAPITAL = re.compile(r"^[A-Z]")  # as in the name of an arm
# Sexes, yes and no, and groups are often all that a file has beyond ASCII.
_OF_TABLES, _SEXES = "男女性是否有无無组組群남여군", ("м", "ж")
_ASCII, _SIGN, _STRANGE, _MISPLACED = 3.0, 5.5, 13.0, 5.0
_ACCENT = 2.0  # where the alphabet is the Latin one, about one letter in eight is beyond ASCII


@dataclass(frozen=True)
class Alphabet:
    """A language's `letters` beyond ASCII, the commonest first, and a pattern of places where it does not put them."""

    letters: str
    misplaced: str = "(?!)"
    rarity: float = 0.0  # the surprisal of the language itself

    @cached_property
    def _is_latin(self) -> bool:
        return unicodedata.name(self.letters[0]).startswith("LATIN")

    @cached_property
    def _surprisals(self) -> dict[str, float]:
        """By Zipf's law, flattened."""
        total = sum(1 / (rank + 3) for rank in range(len(self.letters)))
        small = {each: log(total * (rank + 3)) + _ACCENT * self._is_latin for rank, each in enumerate(self.letters)}
        return {each.upper(): surprisal for each, surprisal in small.items() if not each.upper().isascii()} | small

    def surprisal(self, word: str) -> float:
        """That of its letters, and of those that stand where they should not."""
        if word.lower() in _SEXES and word.lower() in self.letters:
            return _ASCII
        n_misplaced = len(re.findall(self.misplaced, word.lower())) + len(_SIGN_IN_A_WORD.findall(word))
        changes_of_case = (a + b for a, b in pairwise(word) if a.islower() and b.isupper() and a != "µ")
        n_misplaced += sum(not pair.isascii() for pair in changes_of_case)
        n_misplaced += bool(_LONE_ACCENT.fullmatch(word)) if self._is_latin else _changes_of_script(word)
        n_capitals = sum(each.isupper() and not each.isascii() for each in word)
        letters = sum(self._surprisals.get(each) or _outsider(each) for each in word)
        return letters + min(n_capitals, 2) + _MISPLACED * n_misplaced


@dataclass(frozen=True)
class DoubleBytes:
    """A script whose standard puts its common characters together. `blocks` gives their surprisal by first byte."""

    page: str
    blocks: Mapping[range, float]
    rarity: float = 0.0

    def surprisal(self, word: str) -> float:
        """That of its characters, and of Latin letters among them."""
        return sum(map(self._surprisal, word)) + _MISPLACED * _changes_of_script(_LEADING_CAPITAL.sub("", word))

    def _surprisal(self, character: str) -> float:
        if character.isascii() or character in _OF_TABLES:
            return _ASCII
        code = character.encode(self.page, "ignore")
        if len(code) != 2 or (code[1] < 0xA1 and self.page in ("cp949", "gb18030")):  # their later additions
            return _STRANGE
        return next((surprisal for block, surprisal in self.blocks.items() if code[0] in block), _STRANGE)


def _outsider(character: str) -> float:
    return _ASCII if character.isascii() else _SIGN if character in _SIGNS else _STRANGE


def _changes_of_script(word: str) -> int:
    return sum(a.isascii() != b.isascii() and min(a, b).isalpha() for a, b in pairwise(word))


_WESTERN = [
    Alphabet("éèàêçôîâûùïëœ", r"\b[èù]\w|[àù]\w|ç(?![aouû])|[èê]\b|[èê][aiouyá-ÿ]|[îâ]\b|[aeiou]è[aeiou]|éè"),  # French
    Alphabet("üäößé", r"\bß\w|[äöü][äöü]"),  # German
    Alphabet("óíáéñúü", r"ñ(?![aeiouáéíóú])|[áéíóú]\w*[áéíóú]"),  # Spanish
    Alphabet("ãçáéíóêõúâôà", r"õ(?!e)|ã(?![oes]|\b)|[^çhmt\W]ã\b|ç(?![aouãõáóú])|à[^s\W]"),  # Portuguese
    Alphabet("àèùòìé", r"[àèùòì]\w|[éè][èò]", 1),  # Italian
    Alphabet("äåöé", rarity=1),  # Swedish and Finnish
    Alphabet("åøæé", r"[øæå][aiouáéíý]|[aeio][øæ]", 1),  # Danish and Norwegian
    Alphabet("ëéïöèü", r"\b[ëï]|éè", 2),  # Dutch
    Alphabet("óéàèíòçúïü", r"[àèòéíóú]\w*[àèòéíóú]|è[aeou]|[aeiou]è|\wè\b", 2),  # Catalan
    Alphabet("äõüöšž", r"yõ|õ\b|õ[bcfk]\b", 2),  # Estonian
    Alphabet("ðáíþóæöúéý", r"\bð|[bcdhjklmnpstvz]ð|þ(?![aeiouyáéíóúýæöjrv])|[aeiou]þ|ý\b|ý\w*ý", 3),  # Icelandic
]
_CENTRAL = [
    Alphabet("łężąóśćńź", r"\b[ąęń]|[ćńśź][aeiouy]|ł[i]"),  # Polish
    Alphabet("íáěéřýčžšůúňťďó", r"\b[ěůý]|ů\w*ů", 1),  # Czech
    Alphabet("áíéýčžšúťľôňäóď", r"\bý", 1),  # Slovak
    Alphabet("éáóöőíüúű", rarity=1),  # Hungarian
    Alphabet("ăţîşâ", rarity=1),  # Romanian
    Alphabet("čšžćđ", r"đ\b", 1),  # Croatian and Slovene
]
_BALTIC = [
    Alphabet("ėšųžįąūčę", r"[ųąę]\w", 1),  # Lithuanian
    Alphabet("āīēšūņļžķģč", rarity=1),  # Latvian
    Alphabet("äõüöšž", rarity=1),  # Estonian
]
_TURKISH = [Alphabet("ıüşçğöİâ", r"\bğ|[^aeıioöuüâ]ğ|ğv|ı[aeiouı]|[aeiou]ı|[eioöuü][^\Waı]{1,2}ı")]
_CYRILLIC = [
    Alphabet("оеаинтсрвлкмдпуяыьгзбчйхжшюцщэфёъ", r"^[аи]$|\b[ьыъ]|[аеиоуыя][ьыъ]|[^аеёиоуыэюя\W]й"),  # Russian
    Alphabet("аоинеіртсвкдлумпзяјьбгчъйхцжюшїєщфњљћђџґ", r"^[аи]$|\bь|[аеиоуяі]ь", 1),  # its neighbours
]

# With the surprisal of each page. A tie goes to the earliest.
CODE_PAGES: dict[str, tuple[float, Sequence[Alphabet | DoubleBytes]]] = {
    "cp1252": (0, _WESTERN),
    "cp1250": (2, _CENTRAL),
    "cp1254": (3, _TURKISH),
    "cp1257": (3, _BALTIC),
    "cp1251": (2, _CYRILLIC),
    "cp1253": (3, [Alphabet("αοιετνηρσςκπμυλίάέόδγήωχύθφβώξζψϊ", r"ς\w|[άέήίόύώ]\w*[άέήίόύώ]")]),
    "cp1255": (3, [Alphabet("יוהלרתאמבנשדקעספחםכטןגצזףךץ", r"[ךםןףץ]\w|\w[כמנ]\b")]),
    "cp1256": (3, [Alphabet("اليمنروتةبدعسهفكقحجأشطصخإزىضغذثئءظآؤپکگچژ", r"ة\w|\b[ةىئؤ]")]),
    "cp874": (3, [Alphabet("านรอกเ่มง้ัียลวดทสิตะปบคหแพ์ขจไใุืู็ชโึำผถศซณธษญฟภฐฮฉฝฤๆ", r"(?<![ก-๎])[ะ-ฺ็-๎]|[เ-ไ](?![ก-ฮ])")]),
    "cp932": (2, [DoubleBytes("cp932", {range(0x81, 0x84): 5, range(0x88, 0x99): 8})]),
    "cp949": (2, [DoubleBytes("cp949", {range(0xB0, 0xC9): 7.5, range(0xA1, 0xA4): 8})]),
    "gb18030": (2, [DoubleBytes("gb18030", {range(0xB0, 0xD8): 8, range(0xA1, 0xA4): 8})]),
    "cp950": (2, [DoubleBytes("cp950", {range(0xA4, 0xC7): 8, range(0xA1, 0xA3): 8})]),
    "mac_roman": (4, _WESTERN),
    "cp850": (4, _WESTERN),
    "iso8859_2": (4, _CENTRAL),
    "koi8_r": (4, _CYRILLIC[:1]),
    "cp866": (4, _CYRILLIC[:1]),
}
