"""The `compare` command: the test between two whole formulas."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mixedtests.cli.curves import curve_parameters, refuse_stray
from mixedtests.cli.errors import error_parameters
from mixedtests.cli.formulas import read_for
from mixedtests.cli.options import Options
from mixedtests.cli.output import Finding, check_destinations, deliver
from mixedtests.cli.parameters import HYPOTHESIS
from mixedtests.cli.run import cluster, command_line, seeded
from mixedtests.cli.selection import Selection
from mixedtests.formula import comparison, is_curve


def run(given: Mapping[str, Any], options: Options) -> None:
    """Read, test, and write."""
    check_destinations(options, {}, {})
    options = seeded(options)
    formulas = (given["formula"], given.get("null_formula", given["formula"]))
    if not is_curve(formulas[0], given):
        refuse_stray(given)
    params = error_parameters(given, "statistic", "method", "weights", "family", "link", "thresholds", *HYPOTHESIS)
    params |= curve_parameters(given)
    frame, about = read_for(formulas, params, options)
    params |= {"random_state": options.seed, "n_jobs": options.jobs, "verbose": options.verbose}
    if options.n_resamples is not None:
        params["n_resamples"] = options.n_resamples
    test, X, y, groups = comparison(*formulas, frame, about.groups or None, params)
    with cluster(options.scheduler):
        found = test.fit(X, y, groups).test()
    data = Selection(test, X, pd.DataFrame(y).iloc[:, :1], frame[about.groups], pd.DataFrame(), False, {}, about.notes)
    deliver(Finding(found, data, "", command_line("compare", given, options)), options)
