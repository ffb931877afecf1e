"""The tables and figures that only some tests have, each written to the file that its flag names."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.cli.selection import Selection
from mixedtests.report import plots
from mixedtests.report.fans import USUAL_CENTILES


def _centile_table(data: Selection) -> pd.DataFrame:
    test: Any = data.test
    times = data.X[test.time].dropna()
    return test.predict_quantiles(np.asarray(times.drop_duplicates().sort_values()), USUAL_CENTILES)


def _pointwise(data: Selection) -> pd.DataFrame:
    test: Any = data.test
    return test.pointwise()


def _autocorrelation(data: Selection) -> Any:
    test: Any = data.test
    return test.plot_autocorrelation(figure=plots.blank_figure())


TABLES: dict[str, Callable[[Selection], pd.DataFrame]] = {"pointwise": _pointwise, "centile_table": _centile_table}
FIGURES: dict[str, Callable[[Selection], Any]] = {"autocorrelation": _autocorrelation}
