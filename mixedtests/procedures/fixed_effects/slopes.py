"""The guard where several factors leave nothing to flip: the test in a model that lets the effect vary over them.

An effect within subjects that differs between them is the usual reason why a model of random intercepts rejects too
often (Barr et al. 2013), and with crossed factors, or few outer levels, no resampling of subjects can make up for it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mixedtests.arrays import Bools
from mixedtests.data import Design, Panel
from mixedtests.methods import FEWEST_TO_FLIP
from mixedtests.models.structure import choose_engine
from mixedtests.models.terms import RandomTerm
from mixedtests.procedures.fixed_effects.case import Calibration, Case, Fits
from mixedtests.resampling import Tabulated

_MOST_SLOPES = 3  # beyond that, each combination of a level and the tested variables gets an intercept


def add_slopes_guard(found: Calibration, case: Case, panel: Panel, fixed: Design, tested: Bools) -> None:
    """Add the companion `slopes`, if some factor lacks them and the data can identify them."""
    fits, model = case.fits, case.fits.full.model
    added: list[str] = []
    for term in _missing_terms(fits, panel, fixed, tested):
        wider = model.over(choose_engine(model.fixed, [*model.terms, term], model.units))
        try:
            wider.check_identified()
        except ValueError:  # the slopes are already in the error
            continue
        model, added = wider, [*added, term.factor_name]
    if added:
        degrees = case.guard_degrees(model.fit(panel.scaled, "reml"))
        test = degrees.test(fits.tested)
        found.parts.append(Tabulated("slopes", test.statistic, test.pvalue))
        found.guards.append("slopes")
        found.degrees.append(degrees)
        found.notes.append(
            f"The tested effect may differ between the levels of {' and '.join(added)}, so the p-value is at least "
            "that of the companion slopes, whose model allows for that."
        )


def _missing_terms(fits: Fits, panel: Panel, fixed: Design, tested: Bools) -> Iterator[RandomTerm]:
    terms = fits.full.model.terms
    named = fixed.basis @ fixed.coordinates[:, tested]
    for factor in dict.fromkeys(term.factor for term in terms):
        own = [term for term in terms if term.factor == factor]
        levels = own[0].levels
        columns = np.vstack([panel.scales / np.linalg.norm(panel.scales), *(t.columns for t in own)])
        if fits.full.model.units and len(levels) < FEWEST_TO_FLIP:  # slopes for three sites would leave no power
            continue
        projector = levels.blocks(levels.orthonormalise(columns)[0])
        left = named - projector.T @ (projector @ named)
        if (np.linalg.norm(left, axis=0) <= 1e-9 * np.linalg.norm(named, axis=0)).all():
            continue
        if len(fits.tested) <= _MOST_SLOPES:
            slopes = np.sqrt(len(levels)) * fits.tested @ fixed.basis.T
            yield replace(own[0], columns=slopes, names=("slope",) * len(slopes))
        else:
            cells = panel.factor(names := tuple(dict.fromkeys([*factor, *fixed.variables_in(tested)])))
            ones = np.sqrt(len(cells)) * columns[:1]
            yield replace(own[0], factor=names, levels=cells, columns=ones, names=("Intercept",))
