"""Whether a family suits the data, by responses that its fit simulates.

The effects are found again for each. The other parameters are not: what a refit would take from a statistic is its
regression on their scores, which the same simulations give.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import fdtrc

from mixedtests.arrays import Floats, Ints
from mixedtests.data import orthonormalise
from mixedtests.data.subjects import Sample
from mixedtests.limits import batches
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.engines.laplace.engine import GeneralisedModel
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.engines.laplace.parts import Linear
from mixedtests.models.engines.laplace.soundness import OVERDISPERSED
from mixedtests.models.families import DISPERSION, ZERO, Ordinal
from mixedtests.models.families.zeros import Hurdle
from mixedtests.thresholds import FAMILY_LEVEL, OVERDISPERSED_FROM, ZEROS_APART

_MOST_ROWS, _N_SPARE = 3_000, 100  # that are looked at; and simulations beyond one for each parameter
_MOST_PARAMETERS = 200
_ZEROS = "The response has too {} zeros: {:.1%} of the rows, where simulations from the fit have {:.1%}. Use {}."
_UNDERDISPERSED = (
    "The response is underdispersed: Pearson's chi-square is {:.2g} times that of simulations from the fit, so the "
    'model\'s own p-values are too large. Use df="resampling" or compare, which need no dispersion.'
)
_UNEVEN = (
    "The dispersion changes with the fixed terms, by more than in simulations from the fit, so the model's own "
    "p-values may be wrong. Give dispersion={!r}."
)


def family_notes(fit: GeneralisedFit, order: Ints, terms: str, is_overdispersed: bool) -> list[str]:
    """For rows that have one `order` whatever the input's, and a mean of these `terms`.

    Weights leave no model to simulate from, and binary rows and grades can have no other distribution.
    """
    deviance = fit.objective
    if deviance.weights is not None or deviance.integral.is_binary or isinstance(fit.family, Ordinal):
        return []
    if fit.found.parameters.size > _MOST_PARAMETERS or fit.doubt(""):
        return []
    with np.errstate(all="ignore"):
        found = Simulations.of(fit, _some_rows(fit, order))
        return [*([] if is_overdispersed else found.of_variance()), *found.of_zeros(), *found.of_trend(terms)]


def _some_rows(fit: GeneralisedFit, order: Ints) -> Ints:
    """Those of a lot of whole subjects, where there are many."""
    levels = fit.model.units or max((term.levels for term in fit.model.all_terms), key=len)
    drawn = np.random.default_rng(0).permutation(len(levels))
    is_kept = np.cumsum(levels.counts[drawn]) - levels.counts[drawn] < _MOST_ROWS
    if levels.counts.max() == 1:  # their numbers are then those of the input
        return order[np.sort(drawn[is_kept])]
    return order[np.isin(levels.codes[order], drawn[is_kept])][: 4 * _MOST_ROWS]


@dataclass(frozen=True, eq=False)
class Simulations:
    """The first response of `deviance` is the data's, and the others are drawn at these `parameters`."""

    deviance: Deviance
    parameters: Floats

    @classmethod
    def of(cls, fit: GeneralisedFit, rows: Ints) -> "Simulations":
        """On some rows."""
        model = fit.model.take(Sample(rows), orthonormalise(fit.model.fixed[rows], 1e-7, scale=1.0)[0])
        assert isinstance(model, GeneralisedModel)
        deviance, at = model.deviance(fit.y[None, rows]), fit.maximum.trial.at
        values = {name: np.broadcast_to(each, (1, len(fit.y)))[:, rows] for name, each in at.items()}
        parameters = deviance.pack([part.nearest(values[part.name]) for part in deviance.parts], fit.maximum.trial.root)
        drawn = deviance.simulate(parameters, np.random.default_rng(0), _N_SPARE + 2 * parameters.size)
        return cls(deviance.with_responses(np.vstack([deviance.y, drawn])), parameters)

    def of_variance(self) -> list[str]:
        """A dispersion, or a chance of zero alone, is fitted to that."""
        family = self.deviance.family
        if DISPERSION in family.parameters:
            return []
        (gap,), pvalue = self._test(self._figures["squares"])
        if not pvalue < FAMILY_LEVEL or abs(gap) < np.log(OVERDISPERSED_FROM):
            return []
        if gap < 0:
            return [_UNDERDISPERSED.format(np.exp(gap))]
        return [
            OVERDISPERSED.format(np.exp(gap), "that of simulations from the fit", family.distribution.if_overdispersed)
        ]

    def of_zeros(self) -> list[str]:
        """A hurdle fits their share."""
        family, share = self.deviance.family, (self.deviance.y[0] == 0).mean()
        if isinstance(family, Hurdle) or not family.distribution.is_discrete:
            return []
        (gap,), pvalue = self._test(self._figures["zeros"])
        if not pvalue < FAMILY_LEVEL or abs(gap) < ZEROS_APART:
            return []
        if ZERO in family.parameters:
            remedy = "hurdle in place of zero_inflation"
        else:
            remedy = 'zero_inflation="1", with any terms that the zeros follow' if gap > 0 else 'hurdle="1"'
        return [_ZEROS.format("many" if gap > 0 else "few", share, max(share - gap, 0), remedy)]

    def of_trend(self, terms: str) -> list[str]:
        """By the scores of the mean's terms in the dispersion."""
        scores = self._figures["trend"]
        return [_UNEVEN.format(terms)] if scores.size and self._test(scores)[1] < FAMILY_LEVEL else []

    @cached_property
    def _figures(self) -> dict[str, Floats]:
        """Each shaped (n_responses, n_statistics)."""
        whole, found = self.deviance, []
        family, trials, columns = whole.family, whole.integral.trials, self._columns
        for some in batches(len(whole.y), 30 * whole.y.shape[1]):
            deviance = whole.take(np.arange(len(whole.y))[some])
            y, parameters = deviance.y, self.parameters.repeat(len(deviance.y), axis=0)
            value = deviance.at(parameters, np.zeros((len(y), whole.integral.n_effects)))
            at = deviance.trial(parameters).shifted(whole.integral.expand(value.mode))
            squares = (y - trials * family.mean(at, trials)) ** 2 / (family.variance(at, trials) + 1e-300)
            found.append(
                {
                    "scores": deviance.gradient(parameters, value),
                    "squares": np.log(squares.mean(axis=1, keepdims=True)),
                    "zeros": ((y == 0) - family.cdf(at, np.zeros(()), trials)).mean(axis=1, keepdims=True),
                    "trend": value.of_rows.get(DISPERSION, y) @ columns,
                }
            )
        return {name: np.vstack([each[name] for each in found]) for name in found[0]}

    @property
    def _columns(self) -> Floats:
        """Those of the mean that any dispersion lacks."""
        own = [part.basis for part in self.deviance.parts if isinstance(part, Linear) and part.name == DISPERSION]
        basis = orthonormalise(np.hstack([*own, self.deviance.mean.basis]), 1e-6, scale=1.0)[0]
        return basis[:, own[0].shape[1] :] if own else basis[:, :0]

    def _test(self, statistics: Floats) -> tuple[Floats, float]:
        """How far the data's lie from what their scores predict, and the p-value of Hotelling's T² for that."""
        scores = self._figures["scores"]
        is_sound = np.isfinite(np.hstack([statistics, scores])).all(axis=1)
        if not is_sound[0] or is_sound.mean() < 0.9:
            return np.zeros(statistics.shape[1]), 1.0
        statistics, scores = statistics[is_sound], scores[is_sound]
        design = orthonormalise(np.column_stack([np.ones(len(scores)), scores]), 1e-6)[0]
        left, unexplained = statistics - design @ (design.T @ statistics), 1 - design[0] @ design[0]
        axes = orthonormalise(left, 1e-6)[0]
        share, n_tested = axes[0] @ axes[0] / unexplained, axes.shape[1]
        df = len(design) - design.shape[1] - n_tested
        return left[0] / unexplained, float(fdtrc(n_tested, df, df / max(n_tested, 1) * share / max(1 - share, 1e-12)))
