"""The test of a zero part."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.special import chdtrc

from mixedtests.data import Column, Panel, Terms
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.families import DISPERSION, given_part
from mixedtests.models.families.population import averaged
from mixedtests.models.interface import Fit
from mixedtests.models.specification import Specification
from mixedtests.procedures.mixed import MixedModelTest, with_rows_repeated
from mixedtests.procedures.replicates import simulated
from mixedtests.report import Curve, Picture
from mixedtests.resampling import Analysis, Resampler, Tabulated
from mixedtests.resampling.effects import Effect

_WIDER = {"poisson": "negative_binomial", "binomial": "beta_binomial"}  # by a dispersion
_BESIDE = (
    "Overdispersion gives more zeros too, and counts against this null. The row {0} is the large-sample test of one "
    'chance of an extra zero under family="{0}", which allows for that: its p-value is {1:.2g}.'
)
_MOST_SHOWN = 15


class ZeroInflationTest(MixedModelTest):
    """Do the zeros need a part of their own?

    The null hypothesis is the model without one. It lies on the boundary of zero inflation, and outside a hurdle, so
    the likelihood ratio is compared with refits to responses that the null fit simulates. That trusts the family in all
    else. Overdispersion alone gives a Poisson too many zeros, so the default family allows for it.

    Parameters
    ----------
    fixed, random
        As in `GeneralizedLinearMixedModel`.
    family : str, default="negative_binomial"
        One of counts or of successes.
    zero_inflation, hurdle : str or None, default=None
        The zero part that is tested. Without either it is `zero_inflation="1"`.
    link, dispersion
        As in `GeneralizedLinearMixedModel`.
    weights : str, int or None, default=None
        The column of `X` that has the trials of a share, or multiplies the rows' log densities.
    n_resamples : int, default=999
    random_state : int, Generator, RandomState or None, default=None
    n_jobs : int or None, default=None
    verbose : bool, default=False
    group_column : str, int or None, default=None
        These five are as in `ResamplingTest`.

    Notes
    -----
    The result's `estimates` have the observed share of zeros, and those that the two fits expect.

    Examples
    --------
    >>> rng, subject = np.random.default_rng(0), np.arange(120) // 4
    >>> y = rng.poisson(np.exp(1.5 + rng.normal(0, 0.3, 30)[subject])) * (rng.random(120) > 0.3)
    >>> ZeroInflationTest("1", n_resamples=99, random_state=0).fit(None, y, subject).test().pvalue
    0.01
    """

    statistic, method = "lrt", "auto"

    def __init__(
        self,
        fixed: Terms = None,
        random: Terms = "1",
        *,
        family: str = "negative_binomial",
        link: str | None = None,
        zero_inflation: str | None = None,
        hurdle: str | None = None,
        dispersion: str | None = None,
        weights: Column | None = None,
        n_resamples: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        group_column: Column | None = None,
    ) -> None:
        super().__init__(
            n_resamples=n_resamples,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            group_column=group_column,
        )
        self.fixed = fixed
        self.random = random
        self.family = family
        self.link = link
        self.zero_inflation = zero_inflation
        self.hurdle = hurdle
        self.dispersion = dispersion
        self.weights = weights

    @property
    def specification(self) -> Specification:
        has_part = given_part(vars(self), "zero_inflation") or given_part(vars(self), "hurdle")
        return Specification.of(vars(self) | ({} if has_part else {"zero_inflation": "1"}))

    def check_parameters(self) -> None:
        family = self.specification.family
        if not family or not family.distribution.is_discrete:
            raise ValueError(
                f"family={self.family!r} has no zeros of its own, so any zero needs the part, and there is nothing to "
                "test. Give a family of counts or of successes."
            )

    def analyse(self, panel: Panel) -> Analysis:
        panel = with_rows_repeated(panel)
        specified, fixed = self.specification, self.specification.design(panel)
        null = self._fit(panel, zero_inflation=None, hurdle=None)
        full = specified.model(panel, fixed).fit(panel.y, "ml")
        ratio = full.model.likelihood_ratio(null, full)
        shares = {"zeros": float(np.average(panel.y == 0, weights=panel.multiples))}
        shares |= {
            f"zeros expected {name}": _shares(panel, fit, 1)[0] for name, fit in (("without", null), ("with", full))
        }
        wider = self._beside_dispersion(panel) if DISPERSION not in null.family.parameters else []
        return Analysis(
            name="lrt",
            parts=[simulated(null).refitted({"lrt": ratio.resampled}, ratio, full.model), *wider],
            method="bootstrap",
            null_hypothesis=f"The zeros of {panel.response} are those of a {null.family.name} with these terms.",
            alternative="They need a part of their own.",
            estimates=shares,
            notes=[
                *fixed.notes("fixed"),
                *specified.notes(panel),
                *self._independence_notes(panel, full.model),
                *(_BESIDE.format(each.name, each.pvalue) for each in wider),
            ],
            effect=partial(Effect, "zeros beyond those expected", shares["zeros"] - shares["zeros expected without"]),
            picture=partial(_picture, panel, null, full),
        )

    def _fit(self, panel: Panel, **changed: Any) -> GeneralisedFit:
        specified = Specification.of(vars(self) | changed)
        fit = specified.model(panel, specified.design(panel)).fit(panel.y, "ml")
        assert isinstance(fit, GeneralisedFit)
        return fit

    def _beside_dispersion(self, panel: Panel) -> list[Tabulated]:
        """One chance on its boundary has the mixture of χ² on 0 and 1 degrees of freedom."""
        with suppress(KeyError, ValueError):
            family = _WIDER[self.family]
            null, full = (self._fit(panel, family=family, zero_inflation=each, hurdle=None) for each in (None, "1"))
            ratio = full.model.likelihood_ratio(null, full).observed
            return [Tabulated(family, ratio, float(chdtrc(1, ratio)) / 2 if ratio else 1.0)]
        return []


def _shares(panel: Panel, fit: Fit, n_counts: int) -> list[float]:
    """Those of the smallest counts that it expects, over all subjects."""
    assert isinstance(fit, GeneralisedFit)
    counts, maximum = np.arange(n_counts)[:, None], fit.maximum
    below = averaged(lambda at: fit.family.cdf(at, counts, fit.trials), maximum.typical, maximum.variances)
    return np.diff(np.average(below, 1, panel.multiples), prepend=0).tolist()


def _picture(panel: Panel, null: Fit, full: Fit, _: Resampler) -> Picture:
    counts = np.arange(min(panel.y.max(), _MOST_SHOWN) + 1)
    curves = [
        Curve("observed", counts, np.average(panel.y == counts[:, None], 1, panel.multiples), 2),
        Curve("without the zero part", counts, np.array(_shares(panel, null, len(counts))), 0, "dashed"),
        Curve("with it", counts, np.array(_shares(panel, full, len(counts))), 1, "dashed"),
    ]
    return Picture.of_curves(panel.response, "share of the rows", curves)
