"""A fit of a family behind the interface, with what can be said of its soundness."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import chdtrc

from mixedtests.arrays import Floats
from mixedtests.models.engines.laplace.approximation import Laplace, Trial
from mixedtests.models.engines.laplace.covariance import observed_covariance
from mixedtests.models.engines.laplace.deviance import Deviance
from mixedtests.models.engines.laplace.search import Found
from mixedtests.models.engines.laplace.trapezoid import Trapezoid
from mixedtests.models.engines.working import WorkingModel
from mixedtests.models.families import Family, Trials
from mixedtests.models.families.links import LINKS
from mixedtests.models.interface import Fit
from mixedtests.models.surface import Variances
from mixedtests.thresholds import OVERDISPERSED_FROM, OVERDISPERSION_LEVEL, ROUGH_SD, WIDEST_SD

_POISSON = "The counts vary no more than Poisson's do, so the dispersion is infinite, and this is the Poisson fit."
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class GeneralisedFit(Fit):
    """`residuals` are the working ones, and `coef_covariance` takes the variances as known. `eta` has the effects."""

    model: WorkingModel
    _: KW_ONLY
    objective: Deviance
    found: Found
    eta: Floats

    lacks_errors = False

    @property
    def family(self) -> Family:
        """That of the response."""
        return self.objective.family

    @property
    def trials(self) -> Trials:
        """Each row's."""
        return self.objective.integral.trials

    @property
    def y(self) -> Floats:
        """The response."""
        return self.objective.y[0]

    @cached_property
    def trial(self) -> Trial:
        """The estimates as a batch of one, with η less the effects, and the family's shape."""
        return self.objective.trial(self.found.parameters)

    @property
    def is_at_limit(self) -> bool:
        """Whether the shape is infinite."""
        return not self.objective.is_free(self.found.parameters).all()

    @property
    def is_integrated(self) -> bool:
        """Whether the fit is by the trapezoid rule."""
        return isinstance(self.objective.integral, Trapezoid)

    @property
    def parameters(self) -> dict[str, float]:
        return {}

    @property
    def variance_parameters(self) -> Variances:
        shape = np.where(self.is_at_limit, np.inf, self.trial.shape.T)
        return Variances(self.relative[..., None], np.ones(1), shape)

    @property
    def weights(self) -> Floats:
        return self.model.weights

    @cached_property
    def effects(self) -> list[Floats]:
        """Their mode."""
        if not isinstance(integral := self.objective.integral, Laplace):
            return []
        rows = np.empty(len(self.relative), dtype=object)
        for factor in integral.products.factors:
            for pick, own in zip(factor.picks, factor.split(self.found.mode[..., None])[0].swapaxes(0, 1), strict=True):
                rows[pick] = own
        return [np.array(list(rows[own])) for own in self.model.blocks.slices]

    @property
    def observed_covariance(self) -> Floats:
        return self.parameter_covariance[: self.model.n_fixed, : self.model.n_fixed]

    @cached_property
    def parameter_covariance(self) -> Floats:
        """That of the coefficients, the entries of the root of Ψ, and the shape."""
        free = self.separation.free if self.separation else np.eye(self.model.n_fixed)
        batch_size = max(1, 2**20 // self.model.footprint)
        with np.errstate(all="ignore"):
            return observed_covariance(self.objective, self.found, free, batch_size)

    def errors(self) -> Floats:
        """Pearson's residuals, given the effects."""
        variances = self.family.variance(self.eta, self.trials, self.trial.shape[0])
        return (self.y - self.trials * self.family.link.mean(self.eta)) / np.sqrt(variances + 1e-300)

    def predict(self, change: Floats | float = 0.0) -> Floats:
        """That of one trial."""
        return self.family.marginal_mean(self.trial.eta[0] + change, self._of_effects)

    def band(self) -> tuple[str, Floats, Floats]:
        """The subjects' own means are all that the variances change."""
        mean, eta, sds = self.family.link.mean, self.trial.eta[0], np.sqrt(self._of_effects)
        return "subjects at ± 2 sd", mean(eta - 2 * sds), mean(eta + 2 * sds)

    def marginal_residuals(self) -> tuple[Floats, Floats, Floats]:
        mean = self.predict()
        by_eta = self.predict(_STEP) - mean
        by_variance = self.family.marginal_mean(self.trial.eta[0], self._of_effects + _STEP) - mean
        pairs = np.vstack([np.empty((0, len(mean))), *(term.columns for term in self.model.terms)])
        products = np.prod(pairs[np.array(self.model.blocks.entries)], axis=0)
        changes = self.trials * np.vstack([by_eta * self.model.fixed.T, by_variance * products])
        theta = LINKS[self.family.link.natural_link](mean)
        variances = self.family.variance_at(theta, self.trials, self.trial.shape[0])
        return self.y - self.trials * mean, np.sqrt(np.fmax(variances, 1e-12)), changes.T  # a mean may round to 1

    def simulate(self, rng: np.random.Generator, n_responses: int) -> Floats:
        eta = np.tile(self.trial.eta, (n_responses, 1))
        root = self.model.blocks.root(self.relative[..., None])[..., 0]
        for term, rows in zip(self.model.terms, self.model.blocks.slices, strict=True):
            normals = rng.standard_normal((len(term.columns), len(term.levels), n_responses))
            eta += term.expand(np.tensordot(root[rows, rows], normals, 1)).T
        return self.family.draw(rng, eta, self.trials, self.trial.shape)

    def with_response(self, y: Floats) -> Self:
        """Only the effects are found again."""
        objective = replace(self.objective, y=y[None])
        found = replace(self.found, mode=objective.at(self.found.parameters, 0 * self.found.mode).mode)
        eta = self.trial.eta + objective.integral.expand(found.mode)
        return replace(self, objective=objective, found=found, eta=eta[0])

    def doubt(self, response: str) -> str:
        """Effects so large that most levels are all successes or all failures mislead the approximations."""
        if not self.family.has_trials or self.is_integrated or self._spread <= WIDEST_SD:
            return ""
        factor = max(self.by_term, key=lambda pair: np.trace(pair[1]) * len(pair[0].levels))[0].factor_name
        return (
            f"The effects of {factor} all but decide {response}, as they do if within a level it hardly ever changes, "
            "or only one way. Their size cannot be estimated, so the coefficients have no standard errors or p-values."
        )

    def warnings(self, response: str) -> list[str]:
        return [*self._of_dispersion(), *([_POISSON] if self.is_at_limit else []), *self._of_approximation(response)]

    @cached_property
    def _of_effects(self) -> Floats:
        """Their variance in each row."""
        return np.maximum(self.effect_variances(), 0)

    @property
    def _spread(self) -> float:
        """Their sd in a typical row, on the family's natural scale."""
        return self.family.unit * float(np.sqrt(self._of_effects.mean()))

    def _of_dispersion(self) -> list[str]:
        squares, integral = float((self.errors() ** 2).sum()), self.objective.integral
        df: float = self.model.n_rows - self.model.n_fixed - (self.separation.rows.sum() if self.separation else 0)
        if isinstance(integral, Laplace):  # the effects take some too
            df -= (integral.eliminate(self.trial, self.weights[None]).gradient()[0] * self.relative).sum()
        df = max(df, 1)
        if integral.is_binary or squares <= OVERDISPERSED_FROM * df or not chdtrc(df, squares) < OVERDISPERSION_LEVEL:
            return []
        return [
            f"The response is overdispersed: Pearson's chi-square is {squares / df:.2g} times its degrees of freedom, "
            f"so the model's own p-values are too small. Use {self.family.if_overdispersed}, or add random slopes."
        ]

    def _of_approximation(self, response: str) -> list[str]:
        size = f"The effects have an sd of {self._spread / self.family.unit:.3g} in the {self.scale}"
        integral, is_one_effect = self.objective.integral, self.model.blocks.sizes == (1,)
        if doubt := self.doubt(response):
            remedies = ["Test terms with compare, which needs none."]
            if not is_one_effect:
                remedies.append("Fewer random terms may have a fit.")
            if self.model.units:
                remedies.append("With groups and no random terms, the tables give the population's effects.")
            return [" ".join([doubt, *remedies])]
        if self.is_integrated:
            return [f"{size}. Approximations fail at such sizes, so the likelihood is integrated on a fine grid."]
        if integral.is_binary and integral.n_nodes == 1 and self._spread > ROUGH_SD:
            remedy = " Use n_quadrature=25." if is_one_effect else ""
            return [f"{size}, at which Laplace's approximation is rough for binary rows.{remedy}"]
        return []
