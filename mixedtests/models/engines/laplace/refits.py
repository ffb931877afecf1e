"""The parametric bootstrap: responses from a fit, and the likelihood ratio of each."""

from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.models.engines.laplace.engine import GeneralisedFit, GeneralisedModel
from mixedtests.models.engines.laplace.search import Found, first_trial, maximise, regression
from mixedtests.models.optimise import ZERO

_TOLERANCE = 1e-7


def simulate(fit: GeneralisedFit, rng: np.random.Generator, n_responses: int) -> Floats:
    """With new effects, shaped (n_responses, n_rows)."""
    model, response = fit.model, fit.model.response
    eta = np.tile(fit.fixed_part, (n_responses, 1))
    root = model.blocks.root(fit.relative[..., None])[..., 0]
    for term, rows in zip(model.terms, model.blocks.slices, strict=True):
        normals = rng.standard_normal((len(term.columns), len(term.levels), n_responses))
        eta += term.expand(np.tensordot(root[rows, rows], normals, 1)).T
    return response.family.draw(rng, eta, response.trials, fit.shape)


@dataclass(frozen=True, eq=False)
class Ratio:
    """Twice the gain in log-likelihood from the model of `null` to `full`, in which a Ψ is `lift` Ψ `lift`′."""

    null: GeneralisedFit
    full: GeneralisedModel
    lift: Floats

    def __call__(self, responses: Floats) -> Floats:
        deviance = self.null.model.deviance(responses)
        restricted = maximise(deviance, first_trial(deviance, regression(deviance, 1e-2)[0]), _TOLERANCE)
        return self.over(restricted, responses)

    def over(self, restricted: Found, responses: Floats) -> Floats:
        """The larger model starts from the smaller's fit, a little inside so that no variance stays stuck at zero."""
        null, deviance = self.null.model, self.full.deviance(responses)
        trial = null.deviance(responses).trial(restricted.parameters)
        coef = restricted.parameters[:, : null.n_fixed] @ (null.fixed.T @ self.full.fixed)
        usual = deviance.trial(first_trial(deviance, coef)).root
        lifted = self.lift @ trial.root
        share = 0.01 if self.full.n_parameters == null.n_parameters else 0.2
        root = np.linalg.cholesky(lifted @ lifted.swapaxes(1, 2) + share * usual**2)
        found = maximise(deviance, deviance.pack(coef, root, np.minimum(trial.shape, 5)), _TOLERANCE)
        ratio = restricted.deviance - found.deviance
        return np.where(ratio < ZERO, 0.0, ratio)

    @property
    def observed(self) -> float:
        """That of the data."""
        with np.errstate(all="ignore"):
            return float(self.over(self.null.found, self.null.y[None])[0])
