"""One command, from its flags to its output."""

import secrets
import shlex
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import joblib
import pandas as pd

from mixedtests.cli.details import FIGURES, TABLES
from mixedtests.cli.options import Options, flag_name
from mixedtests.cli.output import Finding, check_destinations, deliver, deliver_details, echo_notes, warnings_as_notes
from mixedtests.cli.selection import Selection, select, strata_of
from mixedtests.extras import require

_ARGUMENTS = ("formula", "null_formula")
_SCHEDULER_TIMEOUT = 10
_NOT_OF_THE_ANALYSIS = (
    "file",
    "jobs",
    "scheduler",
    "memory",
    "verbose",
    "format",
    "output",
    "plot",
    "report",
    "methods_text",
)


def run(command: str, test_name: str, given: Mapping[str, Any], options: Options) -> None:
    """Read, test, and write."""
    details = {key: path for key, path in given.items() if key in TABLES | FIGURES}
    given = {key: value for key, value in given.items() if key not in details}
    check_destinations(options, *({key: details[key] for key in kind if key in details} for kind in (TABLES, FIGURES)))
    options = options if options.memory else seeded(options)  # a screen that goes on has the seed that it began with
    data = select(test_name, given, options)
    if (stray := [key for key in ("adjust", "memory") if getattr(options, key)]) and not data.is_screen:
        raise ValueError(
            f"--{stray[0]} is for several outcomes. Give --y more than once or as a pattern, or leave it out."
        )
    if details and data.is_screen:
        raise ValueError(f"{flag_name(min(details))} is for one outcome. Give one --y, and no --by.")
    echo_notes(data.notes)
    with cluster(options.scheduler), warnings_as_notes():
        warnings.filterwarnings("ignore", 'method="nominal"')  # the result's notes say the same
        if data.is_screen:
            found: Any = _screen(data, options)
            options = replace(options, seed=found.attrs["seed"])
        else:
            found = data.test.fit(data.X, data.Y.iloc[:, 0], data.subjects()).test()
    adjust = found.attrs["adjust"] if data.is_screen else ""
    deliver(Finding(found, data, adjust, command_line(command, given, options)), options)
    deliver_details(data, details)


def seeded(options: Options) -> Options:
    """Without a seed one is drawn, so that the report's command reproduces the result."""
    return replace(options, seed=secrets.randbelow(10**9)) if options.seed is None else options


def command_line(command: str, given: Mapping[str, Any], options: Options) -> str:
    """The shell command of an analysis."""
    shared = {key: value for key, value in vars(options).items() if key not in _NOT_OF_THE_ANALYSIS}
    flags = {key: value for key, value in given.items() if key not in _ARGUMENTS}
    words = ["mixedtests", command, options.file, *(given[key] for key in _ARGUMENTS if key in given)]
    for key, values in {"y": options.y, "groups": options.groups, **flags, **shared}.items():
        for value in values if isinstance(values, list) else [values]:
            if value is not None and value is not False:
                words += [flag_name(key), *([] if value is True else [str(value)])]
    return shlex.join(words)


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Run joblib's work on the Dask scheduler at `address`, if there is one."""
    if address is None:
        yield
        return
    try:
        client = require("distributed", "dask").Client(address, timeout=_SCHEDULER_TIMEOUT)
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at {address!r}. Check the address, and that it runs.") from error
    with client:
        if not client.nthreads():
            raise ValueError(f"The Dask scheduler at {address!r} has no workers. Start some with: dask worker ADDRESS")
        with joblib.parallel_config(backend="dask"):
            yield


def _screen(data: Selection, options: Options) -> pd.DataFrame:
    """A row for each stratum and outcome, with both as columns."""
    from mixedtests.batch import screen

    by = list(data.strata.columns)
    X, adjust = pd.concat([data.X, data.strata], axis=1), options.adjust or "max_t"
    found = screen(data.test, X, data.Y, data.subjects(), adjust=adjust, by=by or None, memory=options.memory)
    table = found.reset_index(drop=True)
    table.insert(0, "outcome", found.index.get_level_values(-1))
    if by:
        table.insert(0, "stratum", [", ".join(map("{}={}".format, by, key)) for key in found.index])
    reasons = [data.unreadable.get(name, error) for name, error in zip(table["outcome"], table["error"], strict=True)]
    table["error"] = reasons
    if by:  # in the order of any --levels
        ranks = {label: rank for rank, label in enumerate(strata_of(data.strata))}
        table = table.sort_values("stratum", key=lambda labels: labels.map(ranks), kind="stable", ignore_index=True)
    return table
