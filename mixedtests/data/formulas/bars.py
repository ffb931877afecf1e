"""lme4's bar terms, such as (1 + t | school/class), and whole formulas that have them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from mixedtests.data.formulas.lexemes import outermost_lexemes
from mixedtests.data.formulas.terms import Terms, parse_terms
from mixedtests.data.table import Table

_ONLY_LABELS = re.compile(r"(?:(?:C|factor|as[._]factor|ordered|as[._]character|interaction)\([^()]*\))")
# The covariances that lme4, glmmTMB and mmrm write around a bar.
_STRUCTURED = re.compile(r"(?:(?:hom|het)?(?:diag|cs|ar1|toep|ad)h?|us|ou|exp|gau|mat|rr|sp_exp)\s*(\(.*)", re.DOTALL)


@dataclass(frozen=True)
class Bar:
    """`terms` vary by the levels of the columns `factor`, or by `groups` if it names none."""

    terms: Terms
    factor: tuple[str, ...]
    correlated: bool = True


def split_sides(formula: str) -> tuple[str, str]:
    """What stands before the tilde of a whole formula, and what after."""
    tildes = _tildes(formula) if isinstance(formula, str) else ()
    if len(tildes) != 1 or not formula[: tildes[0]].strip() or not formula[tildes[0] + 1 :].strip():
        raise ValueError(f'A formula has a response, ~ and terms, as in "y ~ t + (1 | id)"; got {formula!r}.')
    return formula[: tildes[0]].strip(), formula[tildes[0] + 1 :].strip()


def split_formula(formula: str) -> tuple[str, str, str]:
    """The response, the fixed terms and the bar terms of a whole formula."""
    response, right = split_sides(formula)
    fixed, bars = split_bars(right)
    return response, fixed or "1", join_bars(bars)


@lru_cache(maxsize=256)
def split_bars(text: str) -> tuple[str, tuple[str, ...]]:
    """A sum of terms without its bar terms, and those without their parentheses."""
    if _count_bars(text):
        raise ValueError(f"Each bar term of {text.strip()!r} needs parentheses of its own, as in t + (1 | id).")
    marks = list(outermost_lexemes(text))
    # A sign that follows another, as in t + + (1 | id), belongs to the same term.
    starts = [0, *(at for at, lexeme in marks if lexeme in "+-" and not text[:at].rstrip().endswith(("+", "-")))]
    others, bars = [], []
    for part in (text[start:stop] for start, stop in zip(starts, [*starts[1:], None], strict=True)):
        term = part.lstrip("+ \t\r\n").strip()
        if _is_bar(term):
            bars.append(_inside(term))
        elif (call := _STRUCTURED.fullmatch(term)) and _is_bar(call[1]) and not re.search("[<>=]", term):
            raise ValueError(
                f"{term} names a covariance within the formula, which is not done here. Write random effects as "
                "(t | id), or as (t || id) if they are uncorrelated. Give a covariance of the errors apart, as "
                'covariance="ar1" or "unstructured" with time and groups.'
            )
        else:
            others.append(part)
    return "".join(others).strip().removeprefix("+").strip(), tuple(bars)


def join_bars(bars: Iterable[str]) -> str:
    """The sum of the bar terms that `split_bars` gave."""
    return " + ".join(f"({bar})" for bar in bars)


def random_bars(random: Terms, table: Table, parameter: str) -> list[Bar]:
    """The terms of a parameter such as `random`, one for each factor. Without a bar they refer to `groups`."""
    if not isinstance(random, str) or "|" not in random or random in table.names:
        return [Bar(random, ())]
    return [
        Bar(terms, factor, is_correlated)
        for terms, is_correlated, right in _sides_of_bars(random, parameter)
        for factor in _factors(right, table, parameter)
    ] or [Bar(random, ())]


@lru_cache(maxsize=256)
def _sides_of_bars(random: str, parameter: str) -> tuple[tuple[str, bool, str], ...]:
    text = random.strip().removeprefix("~")
    is_bare = _count_bars(text) == 1 and len(re.findall(r"\|+", text)) == 1  # as nlme writes one term
    others, bars = split_bars(f"({text})" if is_bare else text)
    if bars and others:
        raise ValueError(
            f"{parameter}={random!r} has bar terms beside {others!r}, which has no factor. Write that as "
            f"({others} | subject), with the subject's column of X."
        )
    return tuple(_sides_of_bar(bar, parameter) for bar in bars)


def _sides_of_bar(bar: str, parameter: str) -> tuple[str, bool, str]:
    """Its terms, whether they are correlated, and its factors."""
    marks = [(at, lexeme) for at, lexeme in outermost_lexemes(bar) if lexeme in ("|", "||")]
    at, mark = marks[0]
    right = bar[at:].lstrip("|").strip()
    if len(marks) > 1 or not bar[:at].strip() or not right:
        raise ValueError(f"({bar}) in {parameter} must have terms, one bar and a factor, as (1 + t | id) does.")
    return bar[:at].strip(), mark == "|", right


def _factors(text: str, table: Table, parameter: str) -> list[tuple[str, ...]]:
    """school/class is school and school:class."""
    if text in table.names or text.isidentifier():
        return [(table.name(text, parameter),)]
    parsed = parse_terms(f"0 + ({text})", table, parameter)
    factors = []
    for term in getattr(parsed, "terms", ()):
        for part in term:
            if isinstance(part, str) or not (part.variables == (part.label,) or _ONLY_LABELS.fullmatch(part.label)):
                raise ValueError(
                    f"The factor {text} in {parameter} must be made of columns, as id, a:b and school/class are. "
                    "Compute it as a column of X."
                )
        factors.append(tuple(dict.fromkeys(name for part in term for name in part.variables)))
    return factors


@lru_cache(maxsize=256)
def _tildes(text: str) -> tuple[int, ...]:
    return tuple(at for at, lexeme in outermost_lexemes(text) if lexeme == "~")


def _count_bars(text: str) -> int:
    return sum(lexeme in ("|", "||") for _, lexeme in outermost_lexemes(text))


def _inside(term: str) -> str:
    """Without the parentheses that enclose all of it."""
    while [lexeme for _, lexeme in outermost_lexemes(term)] == ["(", ")"]:
        term = term[1:-1].strip()
    return term


def _is_bar(term: str) -> bool:
    return _inside(term) != term and _count_bars(_inside(term)) > 0
