"""The size of what is tested, for a screen: a variance, or a parameter of the errors."""

import numpy as np
from scipy.special import chdtri

from mixedtests.models.interface import Fit
from mixedtests.models.stacks import inverse_root
from mixedtests.resampling import Effect


def tested_effect(null: Fit, full: Fit, is_one_factor: bool) -> Effect:
    """The first variance that the null lacks. If it has them all, the first such parameter of the errors.

    A level's own coefficient varies by the variance v plus some error κ, and n levels estimate v + κ on n − 1 degrees
    of freedom. κ is set so that this gives v its standard error by the expected information.
    """
    kept = {(term.factor_name, name) for term in null.model.terms for name in term.names}
    for (term, block), rows in zip(full.by_term, full.model.blocks.slices, strict=True):
        for name, row in zip(term.names, term.to_named, strict=True):
            if (term.factor_name, name) in kept:
                continue
            variance = full.sigma2 * float(row @ block @ row)
            df = len(term.levels) - 1
            slopes = full.sigma2 * row @ full.model.blocks.directions[:, rows, rows] @ row
            total = _error(full, variance, slopes) * np.sqrt(df / 2)
            lower, upper = np.maximum(variance + total * (df / chdtri(df, [0.025, 0.975]) - 1), 0)
            return Effect(f"var({name}{'' if is_one_factor else f' | {term.factor_name}'})", variance, lower, upper)
    known = null.parameters
    return next((Effect(name, value) for name, value in full.parameters.items() if name not in known), Effect())


def _error(fit: Fit, variance: float, slopes: np.ndarray) -> float:
    """That of a variance with these `slopes` in Ψ. If σ² is estimated, its logarithm is one more parameter."""
    single, pairs = fit.model.traces(fit.relative)
    gradient = np.r_[slopes, np.zeros(len(single) - len(slopes))]
    if "sigma2" in fit.parameters:
        pairs = np.block([[np.array(fit.model.n_rows), single], [single[:, None], pairs]])
        gradient = np.r_[variance, gradient]
    return float(np.linalg.norm(gradient @ inverse_root(pairs / 2, 1e-9)))
