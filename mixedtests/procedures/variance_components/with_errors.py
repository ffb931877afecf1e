"""Models whose errors are correlated or unequal. Either random terms are tested, or the model of the errors."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.data import Column, Panel, Subjects
from mixedtests.models.engines.serial.covariance import lift_all
from mixedtests.models.engines.serial.engine import SerialModel
from mixedtests.models.errors.nesting import check_nested, lift_errors
from mixedtests.models.optimise import ZERO
from mixedtests.models.ratio import Lift
from mixedtests.models.structure import lift
from mixedtests.procedures.replicates import Errors, OfResponses, permuted
from mixedtests.procedures.variance_components.case import Case
from mixedtests.procedures.variance_components.difference import SAME_MODEL, Difference, bounded_tail
from mixedtests.procedures.variance_components.score import Scores, efficient_directions
from mixedtests.resampling import Resampled, Tabulated

_FEWEST_PIECES = 10  # subjects, below which rows studentise the score
_STEP = 1e-5
_SKEWED = "The errors are skewed and flips make them symmetric, so the p-value is at least that of permutations."
_LEFT_OVER = "The covariance does not account for that, and it can make this p-value small. Try another."


class WithErrors(Case):
    """The estimates are by REML. A power of the fitted values takes them from the full model in both."""

    model: SerialModel

    def __init__(self, panel: Panel, null: SerialModel, model: SerialModel, name: str, time: Column | None) -> None:
        self.difference = found = Difference.between(null, model)
        self.full = full = model.fit(panel.scaled, "reml")
        self.smaller, model = null.given(full), full.model
        check_nested(self.smaller.errors, model.errors)
        self.n_tested = model.n_parameters - self.smaller.n_parameters
        self.tests_errors = not found.tested
        if self.n_tested < 1:
            raise ValueError(SAME_MODEL)
        if found.tested and model.errors.n_parameters > self.smaller.errors.n_parameters:
            raise ValueError("The models differ in both their random terms and their errors. Test one at a time.")
        super().__init__(panel, self.smaller, model, name, time)
        if self.null.method == "reml" and full.deviance > self.null.deviance + ZERO:  # it stopped at a lesser maximum
            self.full = model.fit_from(panel.scaled, "reml", self._lifted)
        self.kept = found.kept
        self.tested = found.tested
        self.notes = []
        self.is_signed = bool(found.added) and not found.tests_correlations
        self.alternative = (
            f"They need {model.errors.terms}."
            if self.tests_errors
            else "At least one of these variances or correlations is not zero."
        )

    def hypothesis(self, response: str) -> str:
        terms = self.smaller.errors.terms
        if not self.tests_errors:
            return f"{super().hypothesis(response)[:-1]}, given {terms}."
        return f"The errors of {response} {f'follow {terms}' if terms.settings else 'are independent and alike'}."

    def choose(self, method: str) -> str:
        """F would take the errors' covariance as known, so the score stands in for it where there is one."""
        if self.name == "f":
            self.name = "score" if method != "asymptotic" and self._directions is not None else "rlrt"
        if method == "auto" and self.name == "score" and self.is_signed and self.residuals.is_skewed:
            self.guards, self.notes = ("permuted",), [_SKEWED]
        return method if method != "auto" else "sign_flip" if self.is_signed else "permutation"

    def fault_notes(self, of_method: Mapping[str, str]) -> list[str]:
        return [] if self.tests_errors else self.residuals.notes(correlated=_LEFT_OVER, **of_method)

    def companions(self) -> list[Resampled | Tabulated]:
        if self.name != "score":
            return []
        ratio = max(self.null.deviance - self.full.deviance, 0.0)
        guards = [
            replace(self._of_white(permuted(self._white)), observed={name: self._observed}) for name in self.guards
        ]
        return [Tabulated("rlrt", ratio, self.mixture(ratio * (ratio > ZERO))), *guards]

    def mixture(self, ratio: float) -> float:
        return bounded_tail(ratio, self.n_tested, bool(self.difference.added) or self._is_at_infinity)

    @property
    def lift(self) -> Lift:
        return partial(lift_all, self.smaller.shape, self.model.shape, lift(self.smaller, self.model))

    @property
    def score(self) -> OfResponses:
        if self._directions is None:
            raise ValueError('The null lies where these models have no score. Use statistic="rlrt".')
        covariance = self.model.covariance(self._lifted)
        series = self.model.errors.rows.series
        scores = Scores(
            covariance, self._directions, np.linalg.qr(covariance.whiten(self.model.fixed))[0], self.model.probes()
        )
        rows = np.arange(self.model.n_rows)
        pieces = series if len(series) >= _FEWEST_PIECES else Subjects(rows, rows)
        return scores.signed if self.is_signed else partial(scores.studentised, pieces)

    def flipped(self) -> Resampled:
        if self.tests_errors:
            raise ValueError('Flips keep the residuals\' sizes, so they cannot test a covariance. Use method="auto".')
        return super().flipped()

    def flipped_by_visit(self) -> Resampled:
        raise ValueError('method="weighted_flip" is for independent errors. Use the default, with variance_by.')

    def shuffled(self) -> Resampled:
        return self._of_white(permuted(self._white, None if self.tests_errors else self.model.visits))

    @cached_property
    def _white(self) -> Floats:
        """The score's are whitened as the full model does it, which may differ from the null by a rotation."""
        covariance = self.model.covariance(self._lifted) if self.name == "score" else self.null.covariance
        return covariance.whiten(self.null.residuals)[:, 0]

    def _part(self, errors: Errors, *steps: OfResponses) -> Resampled:
        if self.name != "score":
            return super()._part(errors, *steps)
        footprint = 4 * self.model.n_rows * (1 if self.is_signed else self.n_tested)
        return Resampled({self.name: self._observed}, errors.scheme, errors.then(*steps), footprint)

    @cached_property
    def _lifted(self) -> Floats:
        return self.lift(self.null.relative[..., None])[..., 0]

    @property
    def _is_at_infinity(self) -> bool:
        """Independence is the limit of a correlation that decays in continuous time, and no value of its rate."""
        return self.model.errors.structure.places == "times" and not self.smaller.errors.pairs

    @cached_property
    def _directions(self) -> Floats | None:
        """The tested ones, freed of the null's; none if the score cannot see them all."""
        if self._is_at_infinity:
            return None
        model, matrix = self.model, lift(self.smaller, self.model)
        single, pairs = model.traces(self._lifted)
        information = pairs - np.outer(single, single) / model.n_rows

        def of_psi(changes: Floats) -> Floats:
            return model.shape.axes[:, : model.shape.n_entries] @ np.einsum(
                "mab,nab->mn", model.blocks.directions, changes
            )

        kept = np.hstack([of_psi(matrix @ self.smaller.blocks.directions @ matrix.T), self._kept_of_errors()])
        tested = of_psi(self.difference.variances[None]) if self.is_signed else model.shape.axes
        if not (found := efficient_directions(information, kept, tested)).size:
            return None
        joining = efficient_directions(information, np.hstack([kept, found]), of_psi(self.difference.covariances))
        return np.hstack([found, joining])

    def _kept_of_errors(self) -> Floats:
        """The direction of the full model in which each θ of the null moves it."""
        null, full = self.smaller.errors, self.model.errors
        theta = self.smaller.shape.split(self.null.relative)[1]
        moved = partial(lift_errors, null, full)
        changes = [moved(theta + step) - moved(theta - step) for step in _STEP * np.eye(len(theta))]
        slopes = np.reshape(changes, (len(theta), full.n_parameters)).T / (2 * _STEP)
        return self.model.shape.axes[:, self.model.shape.n_entries :] @ slopes
