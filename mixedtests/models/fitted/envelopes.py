"""The checks of a fit, each a summary of its residuals beside the same of responses that it simulates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from mixedtests.arrays import Floats, Ints
from mixedtests.data.parameters import check_integer, read_generator
from mixedtests.data.schedule import periods
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.residuals import Ordered
from mixedtests.report.figures.checks import Check, Trace
from mixedtests.report.plots import thin

_SHARES = (0.1, 0.5, 0.9)
_CENTILES = "10th, 50th and 90th centiles"
_FEWEST, _MOST = 39, 199  # simulations, as time allows: with the fewest, the envelope is their range
_MOST_ROWS = 4_000_000  # of all simulations together
_ROWS_IN_A_BIN, _MOST_BINS = 25, 10
_MOST_QUANTILES, _MOST_COUNTS = 2000, 8


class FitResiduals(NamedTuple):
    """A fit with its residuals, which are standard normal if all is well."""

    state: Fitted
    residuals: Floats


@dataclass(frozen=True, eq=False)
class Diagnostic:
    """`summary` gives the y of each trace as a row, at these `x`. `check` has all else."""

    check: Check
    x: Floats
    summary: Callable[[FitResiduals], Floats]


def enveloped(
    state: Fitted, panels: Callable[[FitResiduals], Sequence[Diagnostic]], n_resamples: int | None, random_state: Any
) -> tuple[list[Check], int]:
    """The checks, and the number of simulations. Only their summaries are kept."""
    if n_resamples is None:
        n_resamples = int(np.clip(_MOST_ROWS // len(state.panel.y), _FEWEST, _MOST))
    check_integer("n_resamples", n_resamples, _FEWEST)
    rng, fit = read_generator(random_state), state.fit
    with np.errstate(all="ignore"):
        observed = FitResiduals(state, state.quantiles(rng))
        wanted, simulated = panels(observed), []
        for _ in range(n_resamples):
            like = state.like(fit.simulate(rng, 1)[0])
            case = FitResiduals(like, like.quantiles(rng))
            simulated.append([np.atleast_2d(panel.summary(case)) for panel in wanted])
        rank, checks = (n_resamples + 1) // 40, []
        for panel, own in zip(wanted, zip(*simulated, strict=True), strict=True):
            rows = np.atleast_2d(panel.summary(observed)), *np.sort(own, axis=0)[[rank - 1, -rank]]
            checks.append(replace(panel.check, traces=[Trace(panel.x, *each) for each in zip(*rows, strict=True)]))
    return checks, n_resamples


def by_fitted(case: FitResiduals) -> Diagnostic:
    """The centiles of the residuals in equally full bins of the fitted values."""
    fitted = case.state.fitted_values + case.state.offset
    bins = _bins(fitted)
    label = "fitted value, with the effects" if case.state.factors else "fitted value"
    check = Check(label, case.state.residual_name, [], points=(fitted, case.residuals), reference=0, title=_CENTILES)
    return Diagnostic(check, _centres(bins, fitted), partial(_centiles_by_fitted, np.sort(bins)))


def of_family(case: FitResiduals) -> list[Diagnostic]:
    """Where it may be wrong: the variance in bins of the fitted values, and how often each small count comes."""
    state = case.state
    if not state.has_spread:
        return []
    bins = _bins(fitted := state.fitted_values)
    check = Check("fitted value", "mean square of Pearson's residuals", [], title="dispersion")
    panels = [Diagnostic(check, _centres(bins, fitted), partial(_squares_by_fitted, np.sort(bins)))]
    if state.panel.is_discrete and state.panel.y.min() <= _MOST_COUNTS:
        counts = np.arange(min(state.panel.y.max(), _MOST_COUNTS) + 1)
        check = Check(
            state.panel.response, "rows, less those expected", [], reference=0, title="zeros and other counts"
        )
        panels.append(Diagnostic(check, counts.astype(int), partial(_excess, counts)))
    return panels


def _squares_by_fitted(bins: Ints, case: FitResiduals) -> Floats:
    return _centres(bins, case.state.pearson()[np.argsort(case.state.fitted_values)] ** 2)


def _excess(counts: Floats, case: FitResiduals) -> Floats:
    gaps = [((case.state.panel.y <= count) - case.state.cdf(np.array(count))).sum() for count in counts]
    return np.diff(gaps, prepend=0)


def by_time(case: FitResiduals, ordered: Ordered) -> Diagnostic:
    """The same over time."""
    times = ordered.places[:, 0]
    bins = _bins(times)
    name = case.state.residual_name
    check = Check(ordered.name, name, [], True, (times, case.residuals), 0, ordered.ticks(case.state), _CENTILES)
    return Diagnostic(check, _centres(bins, times), lambda each: _centiles(bins, each.residuals))


def quantiles(case: FitResiduals) -> Diagnostic:
    """The normal quantile plot of the residuals."""
    return _quantile_panel(case.state.residual_name, len(case.residuals), lambda each: each.residuals)


def effect_quantiles(case: FitResiduals) -> list[Diagnostic]:
    """That of each random term. The simulated effects are brought to the same spread, so it shows their shape."""

    def effects(factor: str, at: int, mean: float, sd: float, each: FitResiduals) -> Floats:
        values = each.state.by_factor[factor].factors[factor].effects[:, at]
        return mean + sd * (values - values.mean()) / (values.std() or 1)

    return [
        _quantile_panel(f"{name} of {factor}", len(own), partial(effects, factor, at, own.mean(), own.std()))
        for factor, found in ((name, owner.factors[name]) for name, owner in case.state.by_factor.items())
        for at, (name, own) in enumerate(zip(found.names, found.effects.T, strict=True))
    ]


def autocorrelation(ordered: Ordered, max_lag: int | None) -> Diagnostic:
    """Without the lag 0."""
    lags = ordered.lags(max_lag)
    check = Check(f"lag, in visits of {ordered.name}", "autocorrelation of the normalized residuals", [], reference=0)
    return Diagnostic(check, lags.lags[1:], lambda each: lags(each.state.normalized()[:, None])[1:, 0])


def variogram(case: FitResiduals, ordered: Ordered, n_bins: int) -> Diagnostic:
    """By distance."""
    distances = ordered.distances(n_bins)
    check = Check(f"distance in {ordered.name}", "semivariance of the normalized residuals", [])
    x = distances.table(case.residuals[:, None])["distance"].to_numpy()
    return Diagnostic(check, x, lambda each: distances(each.state.normalized()[:, None])[:, 0])


def _quantile_panel(label: str, size: int, values: Callable[[FitResiduals], Floats]) -> Diagnostic:
    places = np.arange(size)
    shown = np.unique(np.r_[places[:50], thin(places, _MOST_QUANTILES), places[-50:]])
    check = Check("normal quantile", label, [], are_lines=False)
    return Diagnostic(check, ndtri((shown + 0.5) / size), lambda each: np.sort(values(each))[shown])


def _bins(values: Floats) -> Ints:
    rounded = np.round((values - values.min()) / (np.ptp(values) or 1), 9)
    return periods(rounded, int(np.clip(len(values) // _ROWS_IN_A_BIN, 2, _MOST_BINS)))


def _centres(bins: Ints, values: Floats) -> Floats:
    return np.bincount(bins, values) / np.bincount(bins)


def _centiles_by_fitted(bins: Ints, case: FitResiduals) -> Floats:
    """Each fit's rows go to bins of the same sizes, in the order of its own fitted values."""
    return _centiles(bins, case.residuals[np.argsort(case.state.fitted_values + case.state.offset)])


def _centiles(bins: Ints, values: Floats) -> Floats:
    counts = np.bincount(bins)
    places = np.cumsum(counts) - counts + np.outer(_SHARES, counts - 1)
    return np.interp(places, np.arange(len(values)), values[np.lexsort((values, bins))])
