"""The likelihood ratio of a single random effect that is not normal (Drikvandi et al. 2013, §3.2).

With a column zᵢ and residuals rᵢ, the effect of subject i shows only in mᵢ = zᵢ′rᵢ / ‖zᵢ‖. So, less a constant,

    −2 log L = n log σ² + (‖r‖² − Σ mᵢ²) / σ² − 2 Σ log g(mᵢ / σ; σ_b ‖zᵢ‖ / σ),

where g is the density of a normal error plus an effect of that sd, which is tabulated once.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from mixedtests.arrays import Floats, Ints
from mixedtests.models.engines.grouped.convolution import LEAST, log_density
from mixedtests.models.interface import Model
from mixedtests.models.optimise import minimise_function

_ZERO = 1e-3  # a ratio that the table's error could give


@dataclass(frozen=True, eq=False)
class NonNormalRatio:
    """`projector` takes the rows to the mᵢ, and `lengths` are the ‖zᵢ‖, whose mean square is 1."""

    distribution: str
    fixed: Floats  # orthonormal
    projector: sparse.csr_array
    lengths: Floats

    @classmethod
    def of(cls, distribution: str, model: Model) -> "NonNormalRatio":
        """For the model's one random column, with the sign that the user gave it."""
        (term,) = model.terms
        column = term.columns[0] * np.sign(term.to_named[0, 0])
        lengths = np.sqrt(term.levels.sum(column**2))
        unit = column / np.where(lengths > 0, lengths, 1)[term.levels.codes]
        return cls(distribution, model.fixed, term.levels.blocks(unit[None])[lengths > 0], lengths[lengths > 0])

    def __call__(self, responses: Floats) -> Floats:
        """That against no effect, for responses shaped (n_rows, n_responses)."""
        n_rows, n_fixed = self.fixed.shape
        residuals = responses - self.fixed @ (self.fixed.T @ responses)
        means = self.projector @ (residuals / np.sqrt((residuals**2).mean(axis=0)))
        deviance = partial(self._deviance, self.projector @ self.fixed, means)

        # From the moment estimates, but away from no effect, where the gradient is always zero.
        between = (means**2).mean(axis=0)
        within = np.maximum(n_rows - (means**2).sum(axis=0), 1e-9) / max(n_rows - len(means), 1)
        relative = np.sqrt(np.maximum(between / within - 1, 0.25))
        start = np.vstack([np.zeros((n_fixed, len(within))), np.log(within) / 2, np.arcsinh(relative)])
        ratio = n_rows - minimise_function(deviance, start, 1e-6).deviance  # the null's is n in these units
        return np.where(ratio < _ZERO, 0.0, ratio)

    def _deviance(self, of_fixed: Floats, means: Floats, points: Floats, problems: Ints) -> Floats:
        """At the changes of β from least squares, log σ and asinh(σ_b / σ), in units of the null's σ."""
        shifts, log_sd, relative = points[:-2], points[-2], np.hypot(np.sinh(points[-1]), LEAST)
        n_rows, sd = len(self.fixed), np.exp(log_sd)
        means = means[:, problems] - of_fixed @ shifts
        within = n_rows + (shifts**2).sum(axis=0) - (means**2).sum(axis=0)
        between = log_density(self.distribution, means / sd, self.lengths[:, None] * relative).sum(axis=0)
        return 2 * n_rows * log_sd + within / sd**2 - 2 * between
