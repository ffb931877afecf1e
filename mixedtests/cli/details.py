"""The tables and figures that only some tests have, each written to the file that its flag names."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.report import plots
from mixedtests.report.fans import USUAL_CENTILES


def _centile_table(test: Any, X: pd.DataFrame) -> pd.DataFrame:
    times = X[test.time].dropna()
    return test.predict_quantiles(np.asarray(times.drop_duplicates().sort_values()), USUAL_CENTILES)


# Each takes the fitted test and its covariates.
Detail = Callable[[Any, pd.DataFrame], Any]
TABLES: dict[str, Detail] = {
    "pointwise": lambda test, _: test.pointwise(),
    "windows": lambda test, _: test.windows().set_index("start"),
    "centile_table": _centile_table,
}
FIGURES: dict[str, Detail] = {"autocorrelation": lambda test, _: test.plot_autocorrelation(figure=plots.blank_figure())}
