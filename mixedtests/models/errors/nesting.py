"""One model of the errors as a special case of another."""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.errors.model import Errors
from mixedtests.models.errors.structures import distances
from mixedtests.models.errors.within import Within


def lift_errors(null: Errors, full: Errors, theta: Floats) -> Floats:
    """The θ of `full` that comes nearest to this one of `null`."""
    logs = null.design @ theta[: null.design.shape[1]]
    parts = [np.linalg.solve(full.design.T @ full.design, full.design.T @ logs)]
    places = null.rows.places[full.rows.visits.owners(null.rows.visits)[: full.n_telling]]
    for arm in full.rows.arms.owners(null.rows.arms):
        own = theta[null.slices[arm]]
        if null.structure is not full.structure:
            own = full.structure.parameters(null.structure.matrix(own, places), full.rows.places)
        parts.append(own)
    return np.concatenate(parts)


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


def generic(errors: Errors, rho: float) -> Floats:
    """The θ of equal variances, at which neighbouring rows typically have the correlation `rho`."""
    theta = np.zeros(errors.n_parameters)
    if errors.pairs:
        steps = (visits.steps for _, visits in errors.parts)
        gap = np.median(np.concatenate([distances(before, after)[pair[pair >= 0]] for before, after, pair in steps]))
        places = np.array([0, gap]) if errors.structure.is_continuous else errors.rows.places[: errors.n_telling]
        own = errors.structure.parameters(rho ** (np.abs(places[:, None] - places) / gap), places)
        theta[errors.slices[0].start :] = np.tile(own, len(errors.slices))
    return theta
