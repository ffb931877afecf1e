"""Run every example of the README and the manual, and check the output that they show.

A page's `python` blocks share one namespace, and its `sh` blocks run their `mixedtests` commands beside the demo's
data and those of `files.py`. A `text` block straight after one holds its output. `--write` renews those, and the
pictures.
"""

import argparse
import contextlib
import difflib
import io
import re
import runpy
import shlex
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from typer.testing import CliRunner

from mixedtests.cli import app

DOCS = Path(__file__).resolve().parent
EXAMPLE = re.compile(
    r"(?P<source>```(?P<language>python|sh)\n(?P<code>.*?)```\n)"
    r"(?:\n```text\n(?P<output>.*?)```\n)?(?P<link>\n!\[[^\]]*\]\((?P<image>[^)]*)\))?",
    re.DOTALL,
)


def run_commands(code: str) -> None:
    """Print what the `mixedtests` commands among some shell lines print."""
    for words in map(shlex.split, code.replace("\\\n", " ").splitlines()):
        if words[:1] == ["mixedtests"]:
            outcome = CliRunner().invoke(app, words[1:], catch_exceptions=False)
            if outcome.exit_code:
                raise RuntimeError(f"{shlex.join(words)}: {outcome.output}")
            print(outcome.stdout, end="")


def rerun(page: Path, write: bool) -> str:
    """The page, with the output that its examples give."""
    namespace: dict[str, Any] = {"__name__": "example"}

    def renew(example: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if example["language"] == "sh":
                run_commands(example["code"])
            else:
                exec(compile(example["code"], page.name, "exec"), namespace)
        if example["image"] and write:
            plt.savefig(page.parent / example["image"], dpi=90)
        plt.close("all")
        output = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        shown = "" if example["output"] is None else f"\n```text\n{output}```\n"
        return example["source"] + shown + (example["link"] or "")

    with warnings.catch_warnings():  # a page's own filters end with it
        return EXAMPLE.sub(renew, page.read_text("utf-8"))


def main() -> None:
    """Fail if a page shows other output than its examples give."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    write, differences = parser.parse_args().write, []
    plt.switch_backend("Agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with contextlib.redirect_stdout(io.StringIO()):
            run_commands("mixedtests demo --save .")
        runpy.run_path(str(DOCS / "files.py"), run_name="__main__")
        for page in [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]:
            text = rerun(page, write)
            if write:
                page.write_text(text, "utf-8")
            differences += difflib.unified_diff(page.read_text("utf-8").splitlines(), text.splitlines(), page.name)
    if differences:
        sys.exit("\n".join([*differences, "If the new output is right, run: python docs/examples.py --write"]))
    print("The examples give the output that is shown.")


if __name__ == "__main__":
    main()
