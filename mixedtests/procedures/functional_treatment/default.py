"""The guards of the permutations. Each rule is given the `ArmCurves`."""

from functools import partial

import numpy as np

from mixedtests.procedures.functional_treatment.curves import ArmCurves
from mixedtests.procedures.functional_treatment.gram import gram_sums
from mixedtests.procedures.functional_treatment.permutations import views
from mixedtests.procedures.functional_treatment.statistics import approximate_f
from mixedtests.resampling import Tabulated
from mixedtests.resampling.combining import Rule


def _approximate(effect: str, case: ArmCurves) -> Tabulated:
    """A term's residuals are exchangeable only roughly, so a test that allows each arm its covariance must agree."""
    layout = case.layout
    raw, _, centred = views(case.scores, layout)
    curves = raw if effect == "simple" else centred
    members = (layout.codes == np.arange(len(layout.sizes))[:, None]).astype(float)
    means = members @ curves / layout.sizes[:, None]
    left = curves - means[layout.codes]
    sums = gram_sums((left @ left.T)[None], members[None])
    return Tabulated(effect, *approximate_f(layout.form, means @ means.T, sums, layout.sizes))


GUARDS = tuple(
    Rule(
        f"{effect}_f",
        lambda case: case.layout.is_partial,
        test=partial(_approximate, effect),
        of=effect,
        words="an approximate F test that allows each arm its own covariance",
    )
    for effect in ("simple", "interaction")
)
