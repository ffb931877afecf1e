"""Simulations that are run once and kept, and the cells of tables that read them."""

import ast
import hashlib
import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone
from tqdm import tqdm

import mixedtests
from benchmarks import pages, thresholds
from mixedtests import ResamplingTest, estimate_power

SOURCES = Path(mixedtests.__file__).parent, Path(__file__).parent
N_RESAMPLES = 199
LEVEL, HARD = 6.5, 8.0  # the most that a level may be, in percent: as a rule, and in the hardest scenarios
Simulate = Callable[[np.random.Generator], tuple[Any, Any, Any]]
Measure = Callable[[ResamplingTest, Simulate, int, int], pd.DataFrame]


def pvalues(test: ResamplingTest, simulate: Simulate, n_sets: int, seed: int) -> pd.DataFrame:
    """Each data set's p-value, in the column `p`, beside those of its companion tests."""
    found = estimate_power(test, simulate, n_simulations=n_sets, random_state=seed)
    return found.companions.assign(p=found.pvalues)


@dataclass(frozen=True, eq=False)
class Rate:
    """The share of `n_sets` data sets whose `column` is at most `alpha`, with the bounds that it should keep."""

    test: ResamplingTest
    simulate: Simulate
    n_sets: int = 2000
    column: str = "p"
    alpha: float = 0.05
    printed: float | None = None
    at_most: float = 100
    at_least: float = 0
    measure: Measure = pvalues
    n_resamples: int = N_RESAMPLES

    @property
    def key(self) -> str:
        """Equal for rates that read the same simulation."""
        settings = sorted((name, repr(value)) for name, value in self.test.get_params().items())
        sizes = self.n_sets, self.n_resamples
        words = repr((type(self.test).__name__, settings, self.simulate, sizes, self.measure.__name__))
        return f"{type(self.test).__name__}-{hashlib.sha256(words.encode()).hexdigest()[:16]}"


@dataclass(frozen=True)
class Table:
    """Rows of text and rates."""

    header: Sequence[str]
    rows: Sequence[Sequence[str | Rate]]

    @property
    def rates(self) -> list[Rate]:
        """The cells that need a simulation."""
        return [cell for row in self.rows for cell in row if isinstance(cell, Rate)]


class _WithoutDocstrings(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.Expr | None:
        return None if isinstance(node.value, ast.Constant) else node


def digest(folders: Iterable[Path] = SOURCES) -> str:
    """Of the Python source in some folders. Comments, docstrings and layout do not count."""
    found = hashlib.sha256()
    for folder in folders:
        for name in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.py")):
            tree = _WithoutDocstrings().visit(ast.parse((folder / name).read_bytes()))
            found.update(repr((name, ast.dump(tree))).encode())
    return found.hexdigest()[:16]


@dataclass(frozen=True)
class Study:
    """Keeps each finished simulation in `folder`, under the digest of the `code` that it measured.

    `share` scales the number of data sets.
    """

    folder: Path
    share: float
    code: str = field(default_factory=digest)

    def run(self, rates: Iterable[Rate], n_jobs: int) -> None:
        """Simulate whatever the folder lacks."""
        (self.folder / self.code).mkdir(parents=True, exist_ok=True)
        pending = {rate.key: rate for rate in rates if not self._path(rate).exists()}
        parallel = Parallel(n_jobs, batch_size=1, return_as="generator_unordered")
        for _ in tqdm(parallel(delayed(self._simulate)(rate) for rate in pending.values()), total=len(pending)):
            pass

    def percent(self, rate: Rate) -> tuple[float, float, int]:
        """The rate and its Monte Carlo standard error in percent, and the number of data sets that were refused."""
        values = pd.read_csv(self._path(rate))[rate.column]
        share = float((values <= rate.alpha).mean())
        return 100 * share, 100 * np.sqrt(share * (1 - share) / len(values)), int(values.isna().sum())

    def text(self, cell: str | Rate) -> str:
        """A cell as it stands in the manual. A level that should hold, and is above `LEVEL`, is bold."""
        if isinstance(cell, str):
            return cell
        percent, error, n_refused = self.percent(cell)
        text = f"{percent:.1f} ± {error:.1f}"
        if cell.at_most < 50 and round(percent, 6) > LEVEL:
            text = f"**{text}**"
        return (
            text
            + (f" ({cell.printed:g})" if cell.printed is not None else "")
            + f", {n_refused} refused" * bool(n_refused)
        )

    def markdown(self, table: Table) -> str:
        """A table, filled in."""
        return pages.table(table.header, [list(map(self.text, row)) for row in table.rows])

    def check(self, name: str, table: Table) -> None:
        """Hold each rate to its bounds."""
        for row in table.rows:
            for column, cell in zip(table.header, row, strict=True):
                if isinstance(cell, Rate):
                    what, percent = f"{name}: {row[0]}; {column}", self.percent(cell)[0]
                    thresholds.at_least(what, thresholds.at_most(what, percent, cell.at_most), cell.at_least)

    def _path(self, rate: Rate) -> Path:
        return self.folder / self.code / f"{rate.key}.csv"

    def _simulate(self, rate: Rate) -> None:
        test = clone(rate.test).set_params(n_resamples=rate.n_resamples)
        seed = zlib.crc32(repr(rate.simulate).encode())  # all tests of one scenario see the same data sets
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # refusals are counted in the table
            found = rate.measure(test, rate.simulate, max(20, round(self.share * rate.n_sets)), seed)
        partial = self._path(rate).with_suffix(".partial")
        found.to_csv(partial, index=False, na_rep="nan")
        partial.replace(self._path(rate))
