"""The times that labels such as "Week 10", "Baseline" or "IL6_day3" stand for."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats

_SPELLINGS = {
    "seconds": "sec secs second seconds",
    "minutes": "min mins minute minutes",
    "hours": "hr hrs hour hours",
    "days": "day days",
    "weeks": "wk wks week weeks",
    "months": "mo mos mon mth mths month months",
    "years": "yr yrs year years",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_INITIALS = {"d": "days", "w": "weeks", "m": "months"}
_IN_DAYS = dict(zip(_SPELLINGS, (1 / 86400, 1 / 1440, 1 / 24, 1, 7, 365.25 / 12, 365.25), strict=True))
_OCCASIONS = {"visit", "time", "timepoint", "session", "wave", "period", "cycle", "tp", *"vtdwmh"}

_NUMBER = re.compile(r"(?:(?<![^\W_])[-−])?\d+(?:[.,]\d+)?")
_AFTER_A_STEM = re.compile(r"[^\W\d_][1-9]\d*\.(\d+)$")  # FEV1.12, as R names a wide column
_WORD_BEFORE = re.compile(r"([^\W\d_]+)[\W_]*$")
_WORD_AFTER = re.compile(r"^[\W_]*([^\W\d_]+)")
_BASELINE = re.compile(
    r"(?<![^\W_])(base[\W_]?line|base|bs?l|before|pre(?:[\W_]?(?:test|dose|treatment|op))?)(?![^\W_])"
)
_AFTERWARDS = re.compile(r"(?<![^\W_])(after|post(?:[\W_]?(?:test|dose|treatment|op))?)(?![^\W_])")


@dataclass(frozen=True)
class Visit:
    """One way to read a label: `stem` is what is left without the number and its unit."""

    stem: str
    value: float
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Times:
    """What some labels stand for. Labels in several units are brought to the shortest."""

    values: Floats
    unit: str
    stem: str

    @property
    def speak_of_time(self) -> bool:
        """Whether the labels name times or visits, and do not merely carry numbers, as "dose 1" does."""
        return bool(self.unit) or self.stem in _OCCASIONS

    @property
    def are_even(self) -> bool:
        """Whether the times rise in equal steps."""
        steps = np.diff(self.values)
        return bool((steps > 0).all() and np.allclose(steps, steps[:1]))


def times_of(labels: Sequence[str]) -> Times | None:
    """The times of `labels`, if they differ in nothing but a number and its unit. A baseline is time 0."""
    baselines = {label: stem for label in labels if (stem := baseline_stem(label)) is not None}
    later = [label for label in dict.fromkeys(labels) if label not in baselines]
    if len(baselines) == len(later) == 1 and _AFTERWARDS.search(later[0].casefold()) and not _NUMBER.search(later[0]):
        return Times(np.array([float(label in later) for label in labels]), "", "visit")
    visits = next(series(later, fewest=1), {})
    if not later or len(visits) < len(later) or len(baselines) > 1:
        return None
    times, unit = _in_one_unit(visits)
    stem = visits[later[0]].stem
    if baselines and (0 in times.values() or not set(baselines.values()) <= {"", stem}):
        return None
    return Times(np.array([times.get(label, 0.0) for label in labels]), unit, stem)


def series(labels: Sequence[str], fewest: int = 2) -> Iterator[dict[str, Visit]]:
    """The sets of labels that share a stem, largest first. No label is in two."""
    found: dict[tuple[str, bool], dict[str, Visit]] = defaultdict(dict)
    for label in labels:
        for visit in _readings(label.casefold()):
            found[visit.stem, bool(visit.unit)].setdefault(label, visit)
    taken: set[str] = set()
    for visits in sorted(found.values(), key=len, reverse=True):
        if len(visits) >= fewest and taken.isdisjoint(visits) and not _are_measures(visits):
            taken.update(visits)
            yield visits


def baseline_stem(label: str) -> str | None:
    """What is left of a label without its word for the baseline, or `None` if it has no such word."""
    rest, count = _BASELINE.subn(" ", label.casefold(), count=1)
    return stem_of(rest) if count and not any(visit.unit for visit in _readings(rest, initials=False)) else None


def stem_of(text: str) -> str:
    """The words of `text`, whatever separates them."""
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))


def _readings(label: str, initials: bool = True) -> list[Visit]:
    """Every number of the label as its time, the likeliest first."""
    if re.search(r"[<>≤≥~?]", label):
        return []
    spelt, bare, abbreviated = [], [], []
    if glued := _AFTER_A_STEM.search(label):
        bare.append(Visit(stem_of(label[: glued.start(1)]), float(glued[1])))
    for number in reversed(list(_NUMBER.finditer(label))):
        value = float(number[0].replace(",", ".").replace("−", "-"))
        before, after = label[: number.start()], label[number.end() :]
        bare.append(Visit(stem_of(f"{before} {after}"), value))
        for word, rest in _neighbours(before, after):
            if word in _UNITS:
                spelt.append(Visit(stem_of(re.sub(r"visit[\W_]*\d+", "", rest)), value, _UNITS[word]))
            elif initials and word in _INITIALS:
                abbreviated.append(Visit(stem_of(rest), value, _INITIALS[word]))
    return spelt + bare + abbreviated


def _neighbours(before: str, after: str) -> Iterator[tuple[str, str]]:
    """Each word next to a number, and the label without the two."""
    if word := _WORD_BEFORE.search(before):
        yield word[1], f"{before[: word.start()]} {after}"
    if word := _WORD_AFTER.search(after):
        yield word[1], f"{before} {after[word.end() :]}"


def _are_measures(visits: Mapping[str, Visit]) -> bool:
    """Whether the supposed units are different measures, as in d1, d2, w1, w2."""
    by_unit = defaultdict(list)
    for visit in visits.values():
        by_unit[visit.unit].append(visit.value)
    first, *others = by_unit.values()
    spelt = any(word in _UNITS for label in visits for word in re.findall(r"[^\W\d_]+", label.casefold()))
    return not spelt and len(first) > 1 and bool(others) and all(values == first for values in others)


def _in_one_unit(visits: Mapping[str, Visit]) -> tuple[dict[str, float], str]:
    unit = min((visit.unit for visit in visits.values()), key=lambda each: _IN_DAYS.get(each, 1))
    factors = {"": 1.0} if not unit else {each: round(days / _IN_DAYS[unit], 9) for each, days in _IN_DAYS.items()}
    return {label: visit.value * factors[visit.unit] for label, visit in visits.items()}, unit
