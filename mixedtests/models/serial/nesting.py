"""One model of the errors as a special case of another."""

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models import stacks
from mixedtests.models.serial.covariance import Shape
from mixedtests.models.serial.errors import Errors
from mixedtests.models.serial.starts import generic
from mixedtests.models.serial.within import Within


def lift_all(null: Shape, full: Shape, matrix: Floats, relative: Floats) -> Floats:
    """A batch of the parameters of `null` as those of `full`, in which a Ψ is `matrix` Ψ `matrix`′."""
    psi, theta = null.split(relative)
    lifted = np.array([lift_errors(null.errors, full.errors, each) for each in theta])
    return full.join(stacks.congruent(psi, matrix.T[..., None]), lifted)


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
