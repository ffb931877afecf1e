"""Grids as LaTeX, Markdown and HTML, in each of which a user's label stays text."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from html import escape

from mixedtests.report.grids import Grid
from mixedtests.report.text import printable

_LATEX = {
    **{letter: f"\\{letter}" for letter in "{}$&#%_"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},  # the end of the row before would take these as its own
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "−": "$-$",
    "∞": r"$\infty$",
}
_LONG_LABEL = 30  # letters, beyond which a column's labels break into lines
_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega")
_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;", "$": "&#36;", "~": "&#126;", "^": "&#94;", "@": "&#64;"}


def latex(grid: Grid) -> str:
    """A table that needs booktabs and graphicx, and shrinks if it is wider than the page."""
    rows = [
        " & ".join(_latex_number(cell) if is_number and at else _latex(cell) for cell, is_number in _cells(grid, row))
        for at, row in enumerate(grid.cells)
    ]
    are_long = [max(map(len, column)) > _LONG_LABEL for column in zip(*grid.cells, strict=True)]
    columns = "".join(
        "r" if is_number else r"p{13em}" if is_long else "l"
        for is_number, is_long in zip(grid.are_numbers, are_long, strict=True)
    )
    has_header = any(grid.cells[0])
    columns = columns if has_header else r"lp{0.7\linewidth}"
    lines = [r"\begin{table}[htbp]", r"\centering", *([rf"\caption{{{_latex(grid.heading)}}}"] if grid.heading else [])]
    lines += [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"]
    lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    lines += [rf"{rows[0]} \\", r"\midrule"] if has_header else []
    lines += [*(rf"{row} \\" for row in rows[1:]), r"\bottomrule", r"\end{tabular}}"]
    if below := _below(grid):
        lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {_latex(below)}}}")
    return "\n".join([*lines, r"\end{table}", ""])


def markdown(grid: Grid) -> str:
    """A pipe table, as GitHub and Pandoc read it."""
    columns = []
    for column, is_number in zip(zip(*grid.cells, strict=True), grid.are_numbers, strict=True):
        header, *cells = [cell if is_number and at else _markdown(cell) for at, cell in enumerate(column)]
        width = max(3, *map(len, [header, *cells]))
        rule = f"{'-' * (width - 1)}:" if is_number else f":{'-' * (width - 1)}"
        columns.append([cell.rjust(width) if is_number else cell.ljust(width) for cell in [header, rule, *cells]])
    table = "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
    heading = f"**{_markdown(grid.heading.strip())}**" if grid.heading else ""
    return "\n\n".join(filter(None, [heading, table, _markdown(_below(grid))])) + "\n"


def html(grid: Grid) -> str:
    """A fragment that needs no style sheet, for a notebook."""

    def line(row: Sequence[str], tag: str) -> str:
        sides = ((cell, "right" if is_number else "left") for cell, is_number in _cells(grid, row))
        return "".join(f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>' for cell, side in sides)

    rows = [*([line(grid.cells[0], "th")] if any(grid.cells[0]) else []), *(line(row, "td") for row in grid.cells[1:])]
    table = f"<caption>{escape(grid.heading)}</caption>{''.join(f'<tr>{row}</tr>' for row in rows)}"
    below = f"<p>{escape(_below(grid))}</p>" if _below(grid) else ""
    return f'<table style="font-variant-numeric:tabular-nums">{table}</table>{below}'


FORMATS: dict[str, Callable[[Grid], str]] = {"latex": latex, "markdown": markdown, "html": html}


def typeset(grids: Sequence[Grid], form: str) -> str:
    """All of them, in one of the `FORMATS`."""
    return "\n".join(map(FORMATS[form], grids))


def _cells(grid: Grid, row: Sequence[str]) -> list[tuple[str, bool]]:
    return list(zip(row, grid.are_numbers, strict=True))


def _below(grid: Grid) -> str:
    return " ".join(filter(None, [grid.caption, *grid.notes]))


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(letter) or _greek(letter) for letter in printable(text))
    return re.sub("-(?=-)", "-{}", escaped).replace("$$", "")


def _greek(letter: str) -> str:
    """pdfLaTeX has these only as symbols."""
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    name = found[2].lower().replace("lamda", "lambda") if found else ""
    if found and found[1] == "CAPITAL":
        return f"$\\{name.title()}$" if name.title() in _CAPITALS else letter
    return f"$\\{name}$" if "α" <= letter <= "ω" and name not in ("", "omicron") else letter


def _latex_number(text: str) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", text).replace("∞", r"\infty")
    text = text.replace(",", "{,}")
    return f"${text}$" if text else ""


def _markdown(text: str) -> str:
    """An underscore between letters means nothing. Not every reader takes a backslash before the `_ENTITIES`."""
    escaped = re.sub(r"[\\`*\[\]|#{}]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(text))
    return "".join(_ENTITIES.get(letter, letter) for letter in escaped)
