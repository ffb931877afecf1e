"""The guard where several factors leave nothing to flip: the test in a model that lets the effect vary over them.

An effect within subjects that differs between them is the usual reason why a model of random intercepts rejects too
often (Barr et al. 2013), and with crossed factors, or few outer levels, no resampling of subjects can make up for it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mixedtests.arrays import Bools, Floats
from mixedtests.data import Design, Panel
from mixedtests.inference import KenwardRoger, ReferenceDistribution, Satterthwaite
from mixedtests.models.interface import Model
from mixedtests.models.specification import with_terms
from mixedtests.models.terms import RandomTerm
from mixedtests.resampling import Tabulated
from mixedtests.thresholds import FEWEST_TO_FLIP, MOST_SLOPES


@dataclass(frozen=True, eq=False)
class Slopes:
    """The `factors` that were given slopes, and the reference distribution of that model."""

    factors: str
    reference: ReferenceDistribution

    @classmethod
    def find(
        cls, panel: Panel, fixed: Design, added: Bools, tested: Floats, model: Model, n_levels: int
    ) -> "Slopes | None":
        """If some factor lacks slopes of the `tested` contrasts, and the data can identify them."""
        factors: list[str] = []
        for term in _missing_terms(model, panel, fixed, added, tested):
            try:
                wider = with_terms(model, [*model.terms, term])
                wider.check_identified()
            except ValueError:  # the slopes are already in the error, or it is a curve
                continue
            model, factors = wider, [*factors, term.factor_name]
        if not factors:
            return None
        fit = model.fit(panel.scaled, "reml")
        curvature = fit.model.curvature(fit)
        # Without REML it is Wald's F, on one degree of freedom less than the smallest factor has levels.
        wald = replace(curvature, residual_df=max(n_levels - 1, 1))
        return cls(" and ".join(factors), KenwardRoger(curvature) if fit.method == "reml" else Satterthwaite(wald))


def f_test(name: str, reference: ReferenceDistribution, tested: Floats, side: int) -> Tabulated:
    """That the `tested` contrasts are zero. One alone may be tested on one `side`."""
    test = reference.test(tested)
    part = Tabulated(name, test.statistic, test.pvalue, {"df_num": test.df_num, "df_den": test.df_den})
    return part.towards(side, tested[0] @ reference.coef)


def _missing_terms(model: Model, panel: Panel, fixed: Design, added: Bools, tested: Floats) -> Iterator[RandomTerm]:
    terms = model.terms
    named = fixed.basis @ fixed.coordinates[:, added]
    for factor in dict.fromkeys(term.factor for term in terms):
        own = [term for term in terms if term.factor == factor]
        levels = own[0].levels
        columns = np.vstack([panel.scales / np.linalg.norm(panel.scales), *(t.columns for t in own)])
        if model.units and len(levels) < FEWEST_TO_FLIP:  # slopes for three sites would leave no power
            continue
        projector = levels.blocks(levels.orthonormalise(columns)[0])
        left = named - projector.T @ (projector @ named)
        if (np.linalg.norm(left, axis=0) <= 1e-9 * np.linalg.norm(named, axis=0)).all():
            continue
        if len(tested) <= MOST_SLOPES:
            slopes = np.sqrt(len(levels)) * tested @ fixed.basis.T
            yield replace(own[0], columns=slopes, names=("slope",) * len(slopes))
        else:
            cells = panel.factor(names := tuple(dict.fromkeys([*factor, *fixed.variables_in(added)])))
            ones = np.sqrt(len(cells)) * columns[:1]
            yield replace(own[0], factor=names, levels=cells, columns=ones, names=("Intercept",))
