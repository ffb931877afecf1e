"""Models whose errors are correlated or unequal. Either random terms are tested, or the model of the errors."""

from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Panel, Subjects, orthonormalise
from mixedtests.models.errors.nesting import check_nested, lift_errors
from mixedtests.models.interface import Model
from mixedtests.models.optimise import ZERO
from mixedtests.models.terms import nesting
from mixedtests.procedures.replicates import OfResponses, permuted
from mixedtests.procedures.variance_components.difference import NOT_ALL_ZERO, SAME_MODEL, Difference, bounded_tail
from mixedtests.procedures.variance_components.nested import Asked, NestedCovariances
from mixedtests.procedures.variance_components.score import CovarianceScores, between_arms, efficient_directions
from mixedtests.resampling import Relabel, Resampled
from mixedtests.thresholds import FEWEST_TO_STUDENTISE

_STEP = 1e-5
_LEFT_OVER = "The covariance does not account for that, and it can make this p-value small. Try another."


class WithErrors(NestedCovariances):
    """The estimates are by REML. A power of the fitted values takes them from the full model in both."""

    def __init__(self, panel: Panel, null: Model, model: Model, asked: Asked) -> None:
        self.difference = found = Difference.between(null, model)
        self.full = full = model.fit(panel.scaled, "reml")
        self.smaller, model = null.given(full), full.model
        assert self.smaller.errors and model.errors
        self.null_errors, self.errors = self.smaller.errors, model.errors
        check_nested(self.null_errors, self.errors)
        self.n_tested = model.n_parameters - self.smaller.n_parameters
        self.tests_errors = not found.tested
        if self.n_tested < 1:
            raise ValueError(SAME_MODEL)
        if found.tested and self.errors.n_parameters > self.null_errors.n_parameters:
            raise ValueError("The models differ in both their random terms and their errors. Test one at a time.")
        super().__init__(panel, self.smaller, model, asked)
        if self.null.method == "reml" and full.deviance > self.null.deviance + ZERO:  # it stopped at a lesser maximum
            self.full = model.fit_from(panel.scaled, "reml", self._lifted)
        self.kept = found.kept
        self.tested = found.tested
        self.notes = []
        self.is_signed = bool(found.added) and not found.tests_correlations
        self.alternative = f"They need {self.errors.terms}." if self.tests_errors else NOT_ALL_ZERO

    def hypothesis(self, response: str) -> str:
        terms = self.null_errors.terms
        if not self.tests_errors:
            return super().hypothesis(response)
        return f"The errors of {response} {f'follow {terms}' if terms.settings else 'are independent and alike'}."

    def fault_notes(self, of_method: Mapping[str, str]) -> list[str]:
        return [] if self.tests_errors else self.residuals.notes(correlated=_LEFT_OVER, **of_method)

    def mixture(self, ratio: float) -> float:
        return bounded_tail(ratio, self.n_tested, bool(self.difference.added) or self._is_at_infinity)

    @property
    def score(self) -> OfResponses:
        if self.directions is None:
            raise ValueError('The null lies where these models have no score. Use statistic="rlrt".')
        scores, series = self._scores(self.directions), self.errors.rows.series
        rows = np.arange(self.model.n_rows)
        pieces = series if len(series) >= FEWEST_TO_STUDENTISE else Subjects(rows, rows)
        return scores.signed if self.is_signed else partial(scores.studentised, pieces)

    @cached_property
    def arms(self) -> Ints | None:
        """Each subject's, if the models differ only in that arms of whole subjects have errors of their own."""
        full, null, rows, units = self.errors.terms, self.null_errors.terms, self.errors.rows, self.model.units
        if units is None or null.covariance_by is not None or not self.tests_errors:
            return None
        for parameter, arms in {"covariance_by": rows.arms, "variance_by": rows.levels}.items():
            if full.settings == null.settings | {parameter: getattr(full, parameter)} and units.is_within(arms):
                return units.owners(arms)
        return None

    def relabelled(self) -> Resampled:
        """The arms' difference in the subjects' scores for the null's parameters, under permutations of subjects."""
        assert self.arms is not None and self.model.units
        n_own = self.null_errors.n_parameters if self.errors.terms.covariance_by is not None else 0
        along = self._kept_of_errors() if n_own else np.eye(self.model.n_parameters, 1)
        scores = self._scores(along).of_pieces(self.model.units, self._white)[:, : 1 + n_own]
        statistic = partial(between_arms, orthonormalise(scores - scores.mean(axis=0))[0])
        return Resampled({"relabelled": statistic(self.arms[None])[0]}, Relabel(self.arms), statistic, scores.size)

    def _scores(self, directions: Floats) -> CovarianceScores:
        basis = np.linalg.qr(self.model.covariance(self._lifted).whiten(self.model.fixed))[0]
        return CovarianceScores(self.model.changes(self._lifted, directions), basis, self.model.probes())

    def flipped(self) -> Resampled:
        if self.tests_errors:
            raise ValueError('Flips keep the residuals\' sizes, so they cannot test a covariance. Use method="auto".')
        return super().flipped()

    def flipped_by_visit(self) -> Resampled:
        raise ValueError('method="weighted_flip" is for independent errors. Use the default, with variance_by.')

    def shuffled(self) -> Resampled:
        return self._of_white(permuted(self._white, None if self.tests_errors else self.errors.visits))

    def shuffled_rows(self) -> Resampled:
        """Permutations over all rows."""
        return self._of_white(permuted(self._white))

    @cached_property
    def _white(self) -> Floats:
        """The score's are whitened as the full model does it, which may differ from the null by a rotation."""
        covariance = self.model.covariance(self._lifted) if self.name == "score" else self.null.covariance
        return covariance.whiten(self.null.residuals)[:, 0]

    @property
    def _footprint(self) -> int:
        of_score = 4 * self.model.n_rows * (1 if self.is_signed else self.n_tested)
        return of_score if self.name == "score" else super()._footprint

    @cached_property
    def _lifted(self) -> Floats:
        return self.model.lift(self.smaller, self.null.relative[..., None])[..., 0]

    @property
    def _is_at_infinity(self) -> bool:
        return self.errors.structure.is_continuous and not self.null_errors.pairs

    @cached_property
    def directions(self) -> Floats | None:
        """The tested ones, freed of the null's; none if the score cannot see them all."""
        if self._is_at_infinity:
            return None
        model, matrix = self.model, nesting(self.smaller.terms, self.model.terms)
        axes = np.eye(model.n_parameters)
        single, pairs = model.traces(self._lifted)
        information = pairs - np.outer(single, single) / model.n_rows

        def of_psi(changes: Floats) -> Floats:
            return axes[:, : len(model.blocks.directions)] @ np.einsum("mab,nab->mn", model.blocks.directions, changes)

        kept = np.hstack([of_psi(matrix @ self.smaller.blocks.directions @ matrix.T), self._kept_of_errors()])
        tested = of_psi(self.difference.variances[None]) if self.is_signed else axes
        if not (found := efficient_directions(information, kept, tested)).size:
            return None
        joining = efficient_directions(information, np.hstack([kept, found]), of_psi(self.difference.covariances))
        return np.hstack([found, joining])

    def _kept_of_errors(self) -> Floats:
        """The direction of the full model in which each θ of the null moves it."""
        theta = np.diag(self.null.relative)[sum(self.smaller.blocks.sizes) :]
        moved = partial(lift_errors, self.null_errors, self.errors)
        changes = [moved(theta + step) - moved(theta - step) for step in _STEP * np.eye(len(theta))]
        slopes = np.reshape(changes, (len(theta), self.errors.n_parameters)).T / (2 * _STEP)
        return np.pad(slopes, ((len(self.model.blocks.directions), 0), (0, 0)))
