"""A model fitted again and again: without each subject, and to resampled data."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data import Subjects
from mixedtests.data.labels import label_text
from mixedtests.data.subjects import Sample
from mixedtests.limits import BATCH_CELLS
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.report.records import apart
from mixedtests.resampling import Resampler
from mixedtests.resampling.blocks import checked_resampler, spawn
from mixedtests.resampling.parallel import one_blas_thread, spread

__all__ = ["SCHEMES", "checked_resampler", "influence", "replicates"]

T = TypeVar("T")

_LARGEST_BLOCK = 250
_MOST_NAMED = 5
_ALONE = "Without {} some coefficients have no estimate. Those are NaN, and Cook's distance is that of the others."
_NO_FIT = "Without {} the model has no fit, so all is NaN there."


def influence(state: Fitted, levels: Subjects, name: str, n_jobs: int | None) -> pd.DataFrame:
    """The engine refits in a batch where it can. A level that alone may determine a coefficient is refitted apart."""
    fit, design = state.fit, state.design
    batched = np.flatnonzero(levels.sum((design.basis**2).sum(axis=1)) < 1 - 1e-8)
    coef = np.full((len(levels), len(design.names)), np.nan)
    with one_blas_thread(), np.errstate(all="ignore"):
        if len(batched):
            coef[batched] = (design.to_coef @ fit.model.coef_without(fit, levels, batched)).T
        left = np.flatnonzero(np.isnan(coef).any(axis=1))
        if len(left):
            coef[left] = list(spread(partial(_coef_without, state, levels), left.tolist(), n_jobs, "processes"))
        changes = state.coef - coef
    table = pd.DataFrame(changes, levels.index.rename(name), design.names)
    table.insert(
        0, apart("cooks_distance", design.names), _cooks_distances(state, np.where(state.shown, changes, np.nan))
    )
    is_lost = np.isnan(changes[:, np.isfinite(state.coef)])
    faults = {_ALONE: is_lost.any(axis=1) & ~is_lost.all(axis=1), _NO_FIT: is_lost.any(axis=1) & is_lost.all(axis=1)}
    table.attrs["notes"] = [note.format(_some(levels.labels[which])) for note, which in faults.items() if which.any()]
    return table.loc[:, np.r_[True, state.shown]]


def _coef_without(state: Fitted, levels: Subjects, level: int) -> Floats:
    is_kept, design = levels.codes != level, state.design
    if not (refitted := _attempt(state.refit, Sample(np.flatnonzero(is_kept)))):
        return np.full(len(design.names), np.nan)
    coef = pd.Series(refitted.coef, refitted.design.names).reindex(design.names).to_numpy()
    shares, axes = np.linalg.eigh(design.basis[is_kept].T @ design.basis[is_kept])
    lost = np.linalg.norm(design.to_coef @ axes[:, shares < 1e-12], axis=1)
    return np.where(lost > 1e-6 * np.linalg.norm(design.to_coef, axis=1), np.nan, coef)


def _cooks_distances(state: Fitted, changes: Floats) -> Floats:
    """c′Φ⁻¹c / p over the coefficients that both fits have, through a root of Φ, which keeps its digits."""
    variances, axes = np.linalg.eigh(state.fit.observed_covariance)
    root = state.design.to_coef @ (axes * np.sqrt(np.maximum(variances, 0)))
    errors, distances = np.linalg.norm(root, axis=1), np.full(len(changes), np.nan)
    patterns, codes = np.unique(np.isfinite(changes), axis=0, return_inverse=True)
    for code, used in enumerate(patterns):
        if used.any():
            rows = codes.ravel() == code
            white = np.linalg.lstsq((root / errors[:, None])[used], (changes[rows] / errors)[:, used].T, rcond=None)[0]
            distances[rows] = (white**2).sum(axis=0) / used.sum()
    return np.where(np.isinf(changes[:, np.isfinite(state.coef)]).any(axis=1), np.inf, distances)


def _some(labels: np.ndarray) -> str:
    more = f" or {len(labels) - _MOST_NAMED} others" if len(labels) > _MOST_NAMED else ""
    return " or ".join(map(label_text, labels[:_MOST_NAMED])) + more


def _simulated(state: Fitted, rng: np.random.Generator, size: int) -> list[Fitted | None]:
    fit, responses = state.fit, state.fit.simulate(rng, size)
    with np.errstate(all="ignore"):
        found = _attempt(fit.model.refits, fit, responses) or [None for _ in responses]
    fits = [each or _attempt(fit.model.fit_like, fit, y) for each, y in zip(found, responses, strict=True)]
    return [state.with_fit(each, y) if each else None for each, y in zip(fits, responses, strict=True)]


def _redrawn(state: Fitted, rng: np.random.Generator, size: int) -> list[Fitted | None]:
    """A sample that lacks a level has other coefficients, and so has failed."""
    units = state.units
    samples = (Sample.of_subjects(units, drawn) for drawn in rng.integers(len(units), size=(size, len(units))))
    found = (_attempt(state.refit, sample) for sample in samples)
    return [each if each and each.design.names == state.design.names else None for each in found]


SCHEMES = {"parametric": _simulated, "subjects": _redrawn}


def replicates(state: Fitted, function: Callable[[Fitted], T], method: str, resampler: Resampler) -> list[T | None]:
    """`function` of each refit, or `None` where that failed. The rows are sorted first, to have one order."""
    with one_blas_thread():
        state = state.refit(Sample(state.order))
    size = int(np.clip(BATCH_CELLS // max(state.fit.model.footprint, state.fit.model.n_rows), 1, _LARGEST_BLOCK))
    work = partial(_block, state, function, method, resampler, size)
    starts = range(0, resampler.n_resamples, size)
    return list(chain.from_iterable(spread(work, starts, resampler.n_jobs, "processes")))


def _block(
    state: Fitted, function: Callable[[Fitted], T], method: str, resampler: Resampler, size: int, start: int
) -> list[T | None]:
    refits = SCHEMES[method](state, spawn(resampler.entropy, start // size), min(size, resampler.n_resamples - start))
    return [None if each is None else _attempt(function, each) for each in refits]


def _attempt(function: Callable[..., T], *arguments: Any) -> T | None:
    try:
        return function(*arguments)
    except (ValueError, ArithmeticError):
        return None
