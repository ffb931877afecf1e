"""Time the command on a clean CSV in this checkout and in another, such as the last release."""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.speed.data import long
from benchmarks.speed.scale import ROWS
from benchmarks.speed.timing import best

_COMMAND = [sys.executable, "-c", "from mixedtests.cli import main; main()", "constant-mean"]
_FLAGS = ["--y", "y", "--groups", "subject", "--time", "t", "--n-resamples", "1"]


def main() -> None:
    """Print the seconds of the whole command. With one replicate, most of a large file's go to reading it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the folder of the other checkout")
    checkouts = {"here": Path(__file__).parents[2], "there": parser.parse_args().other}
    with tempfile.TemporaryDirectory() as folder:
        for rows in ROWS:
            long(rows // 10, 10).to_csv(path := Path(folder, "clean.csv"), index=False)
            for name, checkout in checkouts.items():
                run = partial(subprocess.run, [*_COMMAND, path, *_FLAGS], cwd=checkout, check=True, capture_output=True)
                print(f"{rows:,} rows, {name}: {best(run)[0]:.2f} s", flush=True)


if __name__ == "__main__":
    main()
