"""Writing measured tables into the manual."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
OUTPUT = Path(__file__).parent / "output"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table."""
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *rows])


def fill(page: str, name: str, content: str) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- end -->` in a page of the manual."""
    path = DOCS / page
    pattern = re.compile(rf"(<!-- {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
    text, count = pattern.subn(lambda found: f"{found[1]}\n{content}\n\n{found[2]}", path.read_text("utf-8"))
    if count != 1:
        raise ValueError(f"{page} must have one place for {name!r}; it has {count}.")
    path.write_text(text, "utf-8")
