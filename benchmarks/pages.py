"""Writing measured tables into the manual, and reading them from it."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

DOCS = Path(__file__).parents[1] / "docs"
OUTPUT = Path(__file__).parent / "output"


class Printed(NamedTuple):
    """A table as it stands in the manual. `link` leads to its section, from the manual's own folder."""

    header: list[str]
    rows: list[list[str]]
    link: str


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table."""
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *rows])


def fill(pages: str, name: str, content: str) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- end -->` in one of the `pages`, which are a pattern."""
    path, place = _find(pages, name)
    path.write_text(f"{place.string[: place.start(1)]}\n{content}\n\n{place.string[place.end(1) :]}", "utf-8")


def read(pages: str, name: str) -> Printed:
    """The table that stands there."""
    path, place = _find(pages, name)
    lines = place[1].strip().splitlines()
    header, _, *rows = ([cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in lines)
    headings = re.findall(r"(?m)^##+ (.*)", place.string[: place.start()])
    anchors = [re.sub(r"[^a-z0-9 -]", "", unicodedata.normalize("NFKD", each.lower())) for each in headings[-1:]]
    return Printed(header, rows, "#".join([path.relative_to(DOCS).as_posix(), *anchors]).replace(" ", "-"))


def _find(pages: str, name: str) -> tuple[Path, re.Match[str]]:
    pattern = re.compile(rf"<!-- {re.escape(name)} -->\n(.*?)<!-- end -->", re.DOTALL)
    places = [(path, each) for path in DOCS.glob(pages) for each in pattern.finditer(path.read_text("utf-8"))]
    if len(places) != 1:
        raise ValueError(f"{pages} must have one place for {name!r}; it has {len(places)}.")
    return places[0]
