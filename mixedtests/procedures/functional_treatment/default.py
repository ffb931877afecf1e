"""The guards of the permutations. Each rule is given the `ArmCurves`."""

from functools import partial

import numpy as np
from scipy.special import fdtrc

from mixedtests.arrays import Floats
from mixedtests.procedures.functional_treatment.curves import ArmCurves
from mixedtests.procedures.functional_treatment.gram import gram_sums
from mixedtests.procedures.functional_treatment.permutations import views
from mixedtests.procedures.functional_treatment.statistics import approximate_f, welch
from mixedtests.resampling import Tabulated
from mixedtests.resampling.combining import Rule

_EFFECTS = ("simple", "interaction")


def _curves(effect: str, case: ArmCurves) -> tuple[Floats, Floats]:
    """Those that show an effect, and a row of flags for each arm's subjects."""
    layout = case.layout
    raw, _, centred = views(case.scores, layout)
    return raw if effect == "simple" else centred, 1.0 * (layout.codes == np.arange(len(layout.sizes))[:, None])


def _approximate(effect: str, case: ArmCurves) -> Tabulated:
    """A term's residuals are exchangeable only roughly, so a test that allows each arm its covariance must agree."""
    layout, (curves, members) = case.layout, _curves(effect, case)
    means = members @ curves / layout.sizes[:, None]
    left = curves - means[layout.codes]
    sums = gram_sums((left @ left.T)[None], members[None])
    return Tabulated(effect, *approximate_f(layout.form, means @ means.T, sums, layout.sizes))


def _welch(case: ArmCurves) -> Tabulated:
    """Welch's test of the curves' lengths along the shape in which the arms differ most.

    The data chose that shape, so the p-value is far too small if the curves vary in many. It is about right if they
    vary in one, which is where permutations mistake the subjects of a small, noisy arm for an effect.
    """
    layout, (curves, members) = case.layout, _curves(case.effect, case)
    shape = np.linalg.svd(layout.contrast @ (members @ curves / layout.sizes[:, None]), full_matrices=False)[2][0]
    (f,), (df,) = welch(layout.contrast, curves @ shape, layout.sizes, layout.codes[None])
    return Tabulated("welch", f, float(fdtrc(len(layout.contrast), df, f)))


GUARDS = (
    *(
        Rule(
            f"{effect}_f",
            lambda case: case.layout.is_partial,
            test=partial(_approximate, effect),
            of=effect,
            words="an approximate F test that allows each arm its own covariance",
        )
        for effect in _EFFECTS
    ),
    Rule(
        "welch",
        lambda case: (case.method, case.statistic) == ("auto", "distance") and case.effect in _EFFECTS,
        test=_welch,
        words="Welch's test along the observed difference",
    ),
)
