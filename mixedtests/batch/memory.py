"""The finished parts of a screen, kept in a folder so that one that was stopped can go on.

Each screen has a subfolder, named by a digest of all that its answers depend on. Its files hold no code.
"""

import hashlib
import inspect
import io
import json
import os
import zipfile
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from mixedtests.batch.adjust import Exceedances
from mixedtests.batch.fitting import Row
from mixedtests.batch.strata import Stratum
from mixedtests.data import Table
from mixedtests.data.columns import as_values
from mixedtests.data.intake import group_parts
from mixedtests.report.records import deciding_parameters
from mixedtests.resampling import Effect, ResamplingTest
from mixedtests.resampling.blocks import entropy_from
from mixedtests.saving import write_whole
from mixedtests.version import __version__

ChunkResult = tuple[list[Row], list[Exceedances]]
_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic")
_DAMAGED = (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Memory:
    """The entries in `folder` whose names start with `prefix`."""

    folder: Path
    prefix: str = ""

    @classmethod
    def open(cls, given: Any, test: ResamplingTest, data: Stratum, *settings: Any) -> "Memory":
        """That of one screen, within the `given` folder, which may be that of a `joblib.Memory`."""
        root = given.location if isinstance(given, joblib.Memory) else given
        if not isinstance(root, str | os.PathLike) or not str(root):
            raise ValueError(f"memory must be the path of a folder; got {given!r}.")
        seed = None if test.random_state is None else entropy_from(test.random_state)
        params = {key: value for key, value in deciding_parameters(test).items() if not callable(value)}
        made_by = _release(), params | {"random_state": seed}, _own_code(test)
        folder = Path(root).expanduser() / f"screen-{joblib.hash([made_by, settings, _contents(data)], 'sha1')}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(f"memory cannot be kept in {root}: {error.strerror}. Choose another folder.") from error
        return cls(folder)

    def seed(self, drawn: int) -> int:
        """That of the first run, which is `drawn` if this is it."""
        with suppress(OSError, ValueError):
            return int((self.folder / "seed").read_text())
        write_whole(self.folder / "seed", str(drawn).encode())
        return drawn

    def within(self, *key: Any) -> "Memory":
        """The entries of one part."""
        return replace(self, prefix=hashlib.sha256(repr((self.prefix, key)).encode()).hexdigest()[:24])

    def load(self, number: int) -> ChunkResult | None:
        """What was found for a chunk; `None` if it is not there whole."""
        with suppress(*_DAMAGED), self._path(number).open("rb") as stream, np.load(stream) as stored:
            rows = [Row(**row | {"effect": Effect(*row["effect"])}) for row in json.loads(stored["rows"].tobytes())]
            has_counts = "replicates" in stored
            return rows, [Exceedances(stored["replicates"], stored["lows"], stored["highs"])] if has_counts else []
        return None

    def save(self, number: int, found: ChunkResult) -> None:
        """Keep it."""
        rows, exceedances = found
        text = json.dumps(list(map(asdict, rows)), default=lambda value: value.item())
        arrays = vars(Exceedances.join(exceedances)) if exceedances else {}
        np.savez(buffer := io.BytesIO(), rows=np.frombuffer(text.encode(), np.uint8), **arrays)
        write_whole(self._path(number), buffer.getvalue())

    def _path(self, number: int) -> Path:
        return self.folder / f"{self.prefix}-{number}.npz"


def _release() -> list[str]:
    return [__version__, _source(), *map(version, _LIBRARIES)]


@cache
def _source() -> str:
    """Its digest, as two copies of one version number may differ."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def _own_code(test: ResamplingTest) -> list[str]:
    """The names of the classes and functions that make up a test, with the source of those that are the user's."""
    parts = [test, *(value for value in test.get_params().values() if callable(value) or hasattr(value, "get_params"))]
    found = []
    for part in parts:
        if isinstance(part, partial):
            found.append(repr((part.args, part.keywords)))
            part = part.func
        for code in [part] if inspect.isroutine(part) else type(part).__mro__:
            found += [code.__qualname__, *_sources(code)]
    return found


def _sources(code: Any) -> list[str]:
    """That of a user's class or function, and that of its whole file."""
    found = []
    if str(getattr(code, "__module__", "")).partition(".")[0] not in ("mixedtests", "sklearn"):
        for each in filter(None, (code, inspect.getmodule(code))):
            with suppress(OSError, TypeError):  # built in, or typed at a prompt
                found.append(inspect.getsource(each))
    return found


def _contents(data: Stratum) -> list[Any]:
    def plain(column: Any) -> list[Any]:
        values = as_values(column)
        levels = [values.categories.tolist(), values.ordered] if isinstance(values, pd.Categorical) else []
        return [str(values.dtype), np.ascontiguousarray(values), *levels]

    X = [(name, plain(column)) for name, column in Table.from_any(data.X).columns.items()]
    groups = None if data.groups is None else list(map(plain, group_parts(data.groups)))
    return [X, groups, list(map(np.ascontiguousarray, vars(data.outcomes).values()))]
