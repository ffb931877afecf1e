"""What a chart refuses, and the doubts that it notes."""

import numpy as np
from scipy.special import ndtri

from mixedtests.arrays import Floats
from mixedtests.centiles.splines import MOST_KNOTS
from mixedtests.data import Panel

FEWEST_SUBJECTS = 5
_FEW_SUBJECTS = 30
_FAR = 5.0  # standard deviations
_MOST_TIED = 0.3
_WIDEST_GAP = 0.8  # of the range of ages


def check_data(panel: Panel, time: str, ages: Floats) -> None:
    """Refuse data that cannot show a distribution by age."""
    if len(panel.subjects) < FEWEST_SUBJECTS:
        raise ValueError(
            f"A centile chart needs at least {FEWEST_SUBJECTS} subjects, and there are {len(panel.subjects)}. "
            "Give more, and check that groups names the subject of each row."
        )
    if ages.min() == ages.max():
        raise ValueError(f"{time} is {ages[0]:g} in every row, so there is no curve. Name the column of ages as time.")
    distinct, first, places = np.unique(ages, return_index=True, return_inverse=True)
    if len(distinct) <= min(len(ages) / 2, MOST_KNOTS) and (panel.y == panel.y[first][places]).all():
        raise ValueError(
            f"{panel.response} is the same for all subjects of one {time}, so it has no centiles. Check it."
        )
    widest = np.diff(distinct).argmax()
    if len(distinct) > 3 and distinct[widest + 1] - distinct[widest] > _WIDEST_GAP * np.ptp(distinct):
        beyond = min(places <= widest, places > widest, key=np.count_nonzero)
        if len(np.unique(panel.subjects.codes[beyond])) < FEWEST_SUBJECTS < len(ages) / 4:
            raise ValueError(
                f"{time} = {ages[beyond][0]:g} lies far from the other ages, which run from {ages[~beyond].min():g} to "
                f"{ages[~beyond].max():g}, with too few subjects to draw a chart there. Correct it, or drop its rows."
            )


def choose_distribution(distribution: str, panel: Panel) -> str:
    """The name of the distribution to fit to this response, given the parameter `distribution`."""
    lowest = panel.y.argmin()
    if panel.y[lowest] > 0:
        return "lms" if distribution == "auto" else distribution
    if distribution == "lms":
        raise ValueError(
            f"The LMS method needs positive values, but {panel.response} is {panel.y[lowest]:g} at row "
            f'{panel.rows[lowest]} (counting from 0). Correct it, or use distribution="normal".'
        )
    return "normal"


def fit_notes(panel: Panel, time: str, z: Floats, converged: bool, is_forced: bool) -> list[str]:
    """Doubts about a chart with these z-scores. It `is_forced` to be normal by values that are not positive."""
    notes = []
    if not converged:
        notes.append("The fit stopped before it converged, so the curves may be off. Try a larger smoothness.")
    if is_forced:
        notes.append(
            f"{np.count_nonzero(panel.y <= 0):,} value(s) of {panel.response} are not positive, so the chart is "
            "normal, with no skew, and its centiles can be negative. If those values mean missing, mark them so."
        )
    if len(panel.subjects) < _FEW_SUBJECTS:
        notes.append(
            f"With {len(panel.subjects)} subjects, the outer centiles are rough, and rest on the assumed distribution."
        )
    if len(far := np.flatnonzero(np.abs(z) > max(_FAR, -ndtri(0.005 / len(z))))):
        worst = far[np.abs(z[far]).argmax()]
        notes.append(
            f"{len(far):,} row(s) lie far from the chart, and distort it if they are errors. The furthest has "
            f"{panel.response} = {panel.y[worst]:g} at {time} = {panel.numeric(time)[worst]:g}: z = {z[worst]:.1f}."
        )
    values, counts = np.unique(panel.y, return_counts=True)
    if counts.max() > max(_MOST_TIED * len(z), 2):
        notes.append(
            f"{counts.max() / len(z):.0%} of the rows have {panel.response} = {values[counts.argmax()]:g}. A chart is "
            "for a continuous measure, so its centiles will not have their nominal shares below them."
        )
    return notes
