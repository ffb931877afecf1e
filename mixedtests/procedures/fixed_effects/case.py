"""Two mixed models that differ in their fixed terms, fitted, with each way to a null distribution."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtrc

from mixedtests.arrays import Floats
from mixedtests.data import Subjects
from mixedtests.inference import DEGREES, Curvature, Degrees, Whitened, WhitenedBatch
from mixedtests.models.interface import Fit, Model
from mixedtests.models.optimise import Optimum
from mixedtests.models.ratio import likelihood_ratio, ratio_over, wald
from mixedtests.procedures.fixed_effects.guard import TraceSandwich
from mixedtests.procedures.fixed_effects.rearranged import Rearrange
from mixedtests.procedures.fixed_effects.relabel import Arms, Relabelling
from mixedtests.procedures.fixed_effects.score import Scores
from mixedtests.procedures.fixed_effects.shuffle import Shuffling, needs_shuffles
from mixedtests.procedures.replicates import Errors, OfResponses, flipped, normal, permuted
from mixedtests.procedures.skew import SHUFFLED
from mixedtests.resampling import Resampled, Tabulated

RELABELLED = "{cause}, so the p-value is at least that of the companion which relabels subjects."


@dataclass
class Calibration:
    """The parts of an `Analysis` that differ by method. `degrees` are those of the model's intervals."""

    parts: list[Resampled | Tabulated]
    notes: list[str] = field(default_factory=list)
    guards: list[str] = field(default_factory=list)
    least_pvalue: float = 0.0
    estimates: dict[str, float] = field(default_factory=dict)
    degrees: list[Degrees] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Fits:
    """`null` by ML and `full` by REML. `rotation` turns the fixed columns of `full` so that those of `null` lead."""

    null: Fit
    full: Fit
    rotation: Floats

    @property
    def n_kept(self) -> int:
        """The fixed columns of the null."""
        return self.null.model.n_fixed

    @property
    def tested(self) -> Floats:
        """The contrasts of `full` that the null makes zero."""
        return self.rotation[:, self.n_kept :].T

    @property
    def units(self) -> Subjects:
        """The independent sets of rows."""
        if (units := self.full.model.units) is None:
            raise ValueError(
                "Flips need independent subjects, and crossed factors leave none. "
                'Use method="auto" or "bootstrap", with statistic="auto".'
            )
        return units

    @cached_property
    def whitened(self) -> Whitened:
        """The turned design and the null residuals, under the null's covariance."""
        fixed = self.full.model.fixed @ self.rotation
        return Whitened.build(self.null.covariance.whiten, self.units, fixed, self.null.residuals)


@dataclass(frozen=True, eq=False)
class Case:
    """The `fits`, with the statistic's `name`, and whether the user named the method."""

    fits: Fits
    name: str
    is_named: bool
    arms: Arms | None

    why_relabelled = "The arms differ in size"

    @property
    def n_levels(self) -> int:
        """Those of the smallest factor."""
        model = self.fits.full.model
        return min([len(term.levels) for term in model.terms] or [len(self.fits.units)])

    @cached_property
    def curvature(self) -> Curvature:
        """That of the full fit."""
        return self.fits.full.model.curvature(self.fits.full)

    def flipped_units(self) -> Calibration:
        """The score test, with whichever guards the design needs; or refits to flipped residuals."""
        if self.name != "score":
            return self._refitted(flipped(self._white, self.fits.units.codes))
        found = Calibration([self._scores.part(0), self._companion()])
        if guard := TraceSandwich(self.fits.whitened).guard(np.eye(len(self.fits.rotation))[:, self.fits.n_kept :]):
            found.least_pvalue = guard.pvalue
            found.notes.append(guard.note)
        if self.rearrange:
            rearrangement = self.rearrange(self.fits.null.covariance, self.fits.whitened, self.fits.rotation)
            found.parts.append(rearrangement.test(self.fits.n_kept))
            found.guards.append(rearrangement.name)
            found.notes.append(RELABELLED.format(cause=self.why_relabelled) if self.arms else SHUFFLED)
        return found

    @cached_property
    def rearrange(self) -> Rearrange | None:
        """The guard against skewness, if the score test needs one."""
        if self.arms:
            return partial(Relabelling.build, self.arms)
        batch = WhitenedBatch.of(self.fits.whitened)
        return Shuffling.build if needs_shuffles(batch, self.fits.n_kept, self._scores.observed)[0] else None

    @cached_property
    def _scores(self) -> Scores:
        return Scores.build(WhitenedBatch.of(self.fits.whitened), self.fits.n_kept)

    def normal_draws(self) -> Calibration:
        """The parametric bootstrap."""
        return self._refitted(normal(self.fits.null.model.n_rows, np.sqrt(self.fits.null.sigma2)))

    def shuffled_rows(self) -> Calibration:
        """Permutations of the whitened residuals."""
        return self._refitted(permuted(self._white))

    def chi_square(self) -> Calibration:
        """The large-sample test."""
        return Calibration([Tabulated(self.name, self._observed, float(chdtrc(len(self.fits.tested), self._observed)))])

    def f_test(self, df: str) -> Calibration:
        """Wald's F of the REML fit."""
        degrees = DEGREES[df](self.curvature)
        test = degrees.test(self.fits.tested)
        parts: list[Resampled | Tabulated] = [Tabulated("f", test.statistic, test.pvalue), self._companion()]
        return Calibration(parts, estimates={"df_num": test.df_num, "df_den": test.df_den}, degrees=[degrees])

    def guard_degrees(self, fit: Fit) -> Degrees:
        """Those of the guard's model with more random slopes."""
        return DEGREES["kenward_roger"](fit.model.curvature(fit))

    @cached_property
    def _white(self) -> Floats:
        return self.fits.null.covariance.whiten(self.fits.null.residuals)[:, 0]

    @cached_property
    def _nested(self) -> Model:
        return self.fits.full.model.with_fixed(self.fits.full.model.fixed @ self.fits.rotation)

    @cached_property
    def _statistic(self) -> OfResponses:
        """One that refits."""
        if self.name == "wald":
            return partial(wald, self.fits.n_kept, self._nested)
        return partial(likelihood_ratio, self.fits.null.model, self._nested, np.copy, False)

    @cached_property
    def _observed(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._statistic(self.fits.null.residuals)[0])

    def _refitted(self, errors: Errors) -> Calibration:
        replicate = errors.then(self.fits.null.covariance.colour, self._statistic)
        footprint = self._nested.footprint
        return Calibration([Resampled({self.name: self._observed}, errors.scheme, replicate, footprint, iterates=True)])

    def _companion(self) -> Tabulated:
        """The likelihood ratio with its χ² p-value, which trusts the model."""
        restricted = Optimum(self.fits.null.relative[..., None], np.array([self.fits.null.deviance]))
        with np.errstate(all="ignore"):
            ratio = ratio_over(restricted, self.fits.full.model, np.copy, False, self.fits.null.residuals)
        return Tabulated("lrt", float(ratio[0]), float(chdtrc(len(self.fits.tested), ratio[0])))
