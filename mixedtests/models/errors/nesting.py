"""One model of the errors as a special case of another."""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.errors.correlation import Visits, distances
from mixedtests.models.errors.field import Field
from mixedtests.models.errors.model import Errors
from mixedtests.models.errors.structures import Structure
from mixedtests.models.errors.within import Within


def lift_errors(null: Errors, full: Errors, theta: Floats) -> Floats:
    """The θ of `full` that comes nearest to this one of `null`."""
    parts = [_lifted_sds(null, full, theta)]
    places = null.rows.places[full.rows.visits.owners(null.rows.visits)[: full.n_defining]]
    small, large = null.structure, full.structure
    for arm in full.rows.arms.owners(null.rows.arms):
        own = theta[null.slices[arm]]
        if small.family and small.family == large.family:
            own = np.array([dict(zip(small.names, own, strict=True)).get(name, large.absent) for name in large.names])
        elif small is not large:
            own = large.parameters(small.matrix(own, places), full.rows.places)
        parts.append(own)
    return np.concatenate(parts)


def _lifted_sds(null: Errors, full: Errors, theta: Floats) -> Floats:
    """By least squares in log S. A function that is not linear there copies the null's, or else is flat."""
    lifted, n_free = np.zeros((1, full.n_parameters)), full.n_of_sds
    if full.function and not full.function.is_linear:
        n_free, firsts = full.n_ratios, np.unique(full.owner_of(full.rows), return_index=True)[1]
        copied: list[dict[str, float]] = [{} for _ in firsts]
        if null.function:
            own = null.of_function(theta[None])[:, 0, np.searchsorted(null.owners, null.owner_of(null.rows)[firsts])]
            copied = [dict(zip(null.function.names, each, strict=True)) for each in own.T]
        lifted[0, n_free : full.n_of_sds] = np.ravel([full.function.like(each) for each in copied])
    columns, left = full.slopes(lifted)[0, :, :n_free], (null.logs(theta[None]) - full.logs(lifted))[0]
    lifted[0, :n_free] = np.linalg.solve(columns.T @ columns, columns.T @ left)
    return lifted[0, : full.n_of_sds]


def check_nested(null: Errors, full: Errors) -> None:
    """Refuse a `null` that `full` cannot copy, which shows in how both whiten a random vector."""
    rng = np.random.default_rng(0)
    theta = generic(null, 0.3) + 0.1 * rng.random(null.n_parameters)
    probes = rng.standard_normal((1, len(null.scales), 2))
    with np.errstate(all="ignore"):
        pairs = (null, theta), (full, np.nan_to_num(lift_errors(null, full, theta), posinf=0, neginf=0))
        lengths = [np.linalg.norm(Within(errors, each[None]).whiten(probes), axis=1) for errors, each in pairs]
    if not np.allclose(lengths[0], lengths[1], rtol=1e-9, atol=0):
        raise ValueError(
            f"The null's errors ({null.terms}) are no special case of the full model's ({full.terms}), so no test "
            "applies. Swap them, or fit both and compare their aic_."
        )


def generic(errors: Errors, rho: float, variant: int = 0) -> Floats:
    """A θ at which neighbouring rows typically have the correlation `rho`, and variances differ little if at all.

    Some functions and structures have several such, which `variant` runs through.
    """
    theta, structure = np.zeros(errors.n_parameters), errors.structure
    if errors.function:
        starts = errors.function.starts
        theta[errors.n_ratios : errors.n_of_sds] = np.tile(starts[variant % len(starts)], len(errors.owners))
    if errors.pairs:
        gap = np.median(np.concatenate([_gaps(visits, structure) for _, visits in errors.parts]))
        places = np.array([0, gap]) if structure.is_continuous else errors.rows.places[: errors.n_defining]
        own = structure.parameters(rho ** (np.abs(places[:, None] - places) / gap), places)
        own = own + structure.shifts[variant % len(structure.shifts)] if structure.shifts else own
        theta[errors.n_of_sds :] = np.tile(own, len(errors.slices))
    return theta


def _gaps(visits: Visits, structure: Structure) -> Floats:
    if structure.kind is Field:
        return visits.layout.nearest
    before, after, pair = visits.steps
    return distances(before, after)[pair[pair >= 0]]


def n_variants(errors: Errors) -> int:
    """Those of `generic`."""
    return max(len(errors.function.starts) if errors.function else 1, len(errors.structure.shifts))
