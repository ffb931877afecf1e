"""The four effects by reassigning subjects, or by flipping their signs."""

from functools import partial

import numpy as np
from scipy.special import fdtrc

from mixedtests.arrays import Floats, Ints
from mixedtests.procedures.functional_treatment.factors import Layout
from mixedtests.procedures.functional_treatment.gram import Studentised
from mixedtests.procedures.functional_treatment.statistics import MeanSquare, welch
from mixedtests.resampling import Relabel, Resampled, SignFlips, Tabulated


def permutation_tests(
    curves: Floats, flat_ended: Floats, layout: Layout, contrast: Floats, use_welch: bool
) -> list[Resampled | Tabulated]:
    """The simple, main, interaction and time effects. `contrast` is that of the main effect."""
    arms, n_times = layout.codes, curves.shape[1]
    scheme = Relabel(arms)
    footprint = 2 * len(layout.sizes) * len(arms)
    raw, levels, centred = views(curves, layout)

    def permuted(name: str, view: Floats) -> Resampled:
        statistic = Studentised(
            MeanSquare.build(name, layout.form, n_times), layout.exchangeable(view), arms
        ).relabelled
        return Resampled({name: statistic(arms[None])[0]}, scheme, statistic, footprint)

    of_means = partial(welch, contrast, levels, layout.sizes)
    (f,), (df,) = of_means(arms[None])
    main: Resampled | Tabulated = Resampled({"main": f}, scheme, partial(_first, of_means), footprint)
    if use_welch:
        main = Tabulated("main", f, fdtrc(len(contrast), df, f))
    about_levels = _without_rounding(flat_ended - flat_ended.mean(axis=1)[:, None])
    flipped = Studentised(MeanSquare.build("time", layout.form, n_times), about_levels, arms).flipped
    time = Resampled({"time": flipped(np.ones((1, len(arms))))[0]}, SignFlips(len(arms)), flipped, footprint)
    return [permuted("simple", raw), main, permuted("interaction", centred), time]


def views(curves: Floats, layout: Layout) -> tuple[Floats, Floats, Floats]:
    """The curves about their null mean, the levels of those, and what is left without the levels."""
    deviations = layout.residuals(curves)
    levels = deviations.mean(axis=1)
    return _without_rounding(deviations), _without_rounding(levels), _without_rounding(deviations - levels[:, None])


def _without_rounding(differences: Floats) -> Floats:
    """Differences of scores of order one, or zeros if they are only rounding, which studentising would magnify."""
    return differences * (np.abs(differences).max() > 1e-14)


def _first(function: partial, labels: Ints) -> Floats:
    return function(labels)[0]
