"""Where and by how much the curves differ."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from mixedtests.arrays import Floats
from mixedtests.data import Panel
from mixedtests.procedures.curve_difference.differences import Comparison
from mixedtests.procedures.pointwise import Largest
from mixedtests.report import Curve, Picture
from mixedtests.report.text import number
from mixedtests.resampling import Effect, Resampled, Resampler
from mixedtests.resampling.combining import Component
from mixedtests.resampling.effects import strongest
from mixedtests.resampling.parts import Part
from mixedtests.resampling.pvalue import pvalue
from mixedtests.smoothing.bands import as_student
from mixedtests.smoothing.description import profiles
from mixedtests.thresholds import CHECK_LEVEL, FEWEST_SHARES

_SMALL_ARM = (
    f"With fewer than {FEWEST_SHARES} subjects in an arm, unequal variances can make the p-value too small. And there "
    "are few ways to reassign subjects, so it has a floor: 0.1 for 3 + 3."
)
_HIDDEN = (
    "The gap between the arms seems to change with {time}, which subjects' own levels hide at any one time. "
    'effect="interaction" tests that.'
)


def _estimates(case: Comparison) -> pd.DataFrame:
    """All pairs, one after the other."""
    tables = []
    for difference in case.differences:
        estimates, variances, df = difference.figures
        columns = {"estimate": estimates, "se": np.sqrt(variances), "df": df, "contrast": difference.name}
        tables.append(pd.DataFrame(columns, pd.Index(difference.times, name="time")))
    return pd.concat(tables)


def by_time(
    case: Comparison, main: Resampled, guards: Sequence[Component], resampler: Resampler, confidence: float = 0.95
) -> pd.DataFrame:
    """The limits leave out zero just where the adjusted p-value is small, and nowhere unless the guards reject."""
    largest, table, observed = Largest.of(main, resampler), _estimates(case), case.observed
    least = max((_pvalue(guard.test, resampler) for guard in guards), default=0.0)
    critical = largest.critical(confidence)
    if least > round(1 - confidence, 12):
        critical = max(critical, observed.max() * (1 + 1e-9))
    margins = as_student(critical, table["df"].to_numpy()) * table["se"].to_numpy()
    table.insert(1, "lower", table["estimate"] - margins)
    table.insert(2, "upper", table["estimate"] + margins)
    table.insert(3, "adjusted_pvalue", np.maximum(largest.pvalues(observed), least))
    return table


def _pvalue(part: Part, resampler: Resampler) -> float:
    assert isinstance(part, Resampled)
    (observed,) = part.observed.values()
    return pvalue(observed, resampler.null(part)[0], resampler.blocks(part).exact)


def effect_sizes(case: Comparison) -> dict[str, float]:
    """Each pair's average difference over the times, and the difference that is the most standard errors from zero."""
    table = _estimates(case)
    averages = {} if case.is_centred else table.groupby("contrast", sort=False)["estimate"].mean().to_dict()
    clearest = table.iloc[case.observed.argmax()]
    return {
        **{f"mean({name})": value for name, value in averages.items()},
        f"clearest({clearest['contrast']})": clearest["estimate"],
        "time_of_clearest": float(table.index[case.observed.argmax()]),
    }


def effect(case: Comparison) -> Effect:
    """The clearest difference."""
    table, at = _estimates(case), case.observed.argmax()
    name = f"{table['contrast'].iloc[at]} at {table.index[at]:g}{', less its average' if case.is_centred else ''}"
    return strongest([name], table[["estimate", "se", "df"]].to_numpy()[at, :, None, None], len(table))[0]


def notes(case: Comparison, time: str) -> list[str]:
    """On the times that are left out, on small arms, and on a change of shape that subjects' levels hide."""
    found = []
    for difference in case.differences:
        if n_left := len(case.grid) - len(difference.times):
            found.append(
                f"{difference.name} is compared from {time} = {number(difference.times[0])} to "
                f"{number(difference.times[-1])}. At {n_left} of {len(case.grid)} times, one of the two has too few "
                "subjects nearby."
            )
    if np.bincount(case.codes).min() < FEWEST_SHARES:
        found.append(_SMALL_ARM)
    if not case.is_centred and _bound(case) > CHECK_LEVEL and all(len(each.times) > 1 for each in case.differences):
        found += [_HIDDEN.format(time=time)] if _bound(replace(case, is_centred=True)) <= CHECK_LEVEL else []
    return found


def _bound(case: Comparison) -> float:
    """Bonferroni's p-value."""
    return float(2 * len(case.observed) * ndtr(-case.observed.max()))


def picture(
    case: Comparison,
    panel: Panel,
    time: str,
    x: Floats,
    table: Callable[[Resampler], pd.DataFrame],
    resampler: Resampler,
) -> Picture:
    """Each arm's profiles and curve, with the times at which some two differ."""
    pvalues = table(resampler)["adjusted_pvalue"].groupby("time").min().reindex(case.grid)
    curves = [
        Curve(arm.label, case.grid[arm.covered], curve, at)
        for at, (arm, curve) in enumerate(zip(case.arms, case.curves(), strict=True))
    ]
    finding = "gap between arms departs from its average" if case.is_centred else "arms differ"
    return replace(
        profiles(panel, time, x, case.pooled.windows.periods[0], case.codes[panel.subjects.codes]),
        curves=curves,
        marks=case.grid,
        marked=pvalues.to_numpy() <= 0.05,
        marks_label=f"{finding} (5% family-wise)",
    )
