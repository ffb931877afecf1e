"""What the local polynomial regressor fits under a family: the curve over all subjects, then each subject's own."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Design, Panel, Table, orthonormalise
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.families import FAMILIES, MEAN
from mixedtests.models.families.population import marginal_log_density
from mixedtests.models.specification import Specification, of_subjects
from mixedtests.smoothing.bands import Band
from mixedtests.smoothing.bandwidth import Recipe
from mixedtests.smoothing.quasi import QuasiCurve, cross_validated
from mixedtests.smoothing.windows import Windows


@dataclass(frozen=True, eq=False)
class DiscreteFit:
    """A subject's η is a line in the `curve`, plus its effects.

    Averaging over subjects shifts a curve of counts and flattens one of probabilities, and that line undoes it.
    """

    curve: QuasiCurve
    x: Floats
    fit: GeneralisedFit
    line: Floats

    @classmethod
    def build(
        cls, panel: Panel, x: Floats, random: Design, recipe: Recipe, bandwidth: Floats, searches: bool
    ) -> "DiscreteFit":
        """At this bandwidth, unless it `searches` for one."""
        if panel.multiples is not None:
            raise ValueError("A curve takes weights only as the whole trials of a share. Leave them out.")
        family = FAMILIES[str(panel.family)]
        trials = np.ones(len(x)) if panel.trials is None else panel.trials
        local = family.plain  # within a window the dispersion hardly weights rows
        curve = QuasiCurve(recipe.windows(x, bandwidth), local, panel.y, trials)
        if searches:
            curve = QuasiCurve(
                recipe.windows(x, cross_validated(recipe, x, curve, panel.subjects)), local, panel.y, trials
            )
        basis, kept = orthonormalise(columns := np.column_stack([np.ones(len(x)), curve.eta(x)]), 1e-7)
        specified = Specification.of({"family": panel.family, "random": "0"})
        model = specified.build(panel, basis, of_subjects(panel, random))
        model.check_identified()
        fit = model.fit(panel.y, "ml")
        assert isinstance(fit, GeneralisedFit)
        line = np.zeros(2)
        line[kept] = np.linalg.solve(basis.T @ columns[:, kept], fit.coef)
        return cls(curve, x, fit, line)

    @property
    def windows(self) -> Windows:
        """Those of the curve."""
        return self.curve.windows

    def derivative(self, x: Floats, order: int, axis: int) -> Floats:
        """The mean over all subjects, or for `order` 1 its slope along one covariate."""
        curve, (term, unit) = self.curve, self.windows.derivative(order, axis)
        if not order:
            return curve.family.link.mean(curve.eta(x))
        return curve.family.link.slope(curve.eta(x)) * curve.eta(x, term) * unit

    def band(self, x: Floats, order: int, axis: int, confidence: float, simultaneous: bool, errors: str) -> Floats:
        """Its limits, shaped (n_rows, 2). Those of the mean are found on the scale of the link."""
        if errors == "model":
            raise ValueError('With a family the band is always from the subjects. Leave errors at "auto".')
        subjects = self.fit.model.units
        assert subjects
        term, unit = self.windows.derivative(order, axis)
        shares = self.curve.shares(self.x, subjects)
        band = Band(lambda nodes: shares(nodes, term, unit), len(subjects), "subjects")
        nodes, interpolate = self.windows.nodes(x)
        margins = interpolate @ band.margins(nodes, confidence, simultaneous)
        # Without events the shares vanish. As in Wilson's interval, z² more of either kind must not be ruled out.
        unseen = ndtri((1 + confidence) / 2) ** 2 / self.curve.trials_near(x)
        centre = self.derivative(x, order, axis)
        if order:
            return centre[:, None] + np.maximum(margins, unit * unseen)[:, None] * [-1, 1]
        lower, upper = self.curve.family.link.mean(self.curve.eta(x) + margins * [[-1], [1]])
        scale = 1 + unseen if self.curve.family.has_trials else 1
        return np.column_stack([np.minimum(lower, centre / scale), np.maximum(upper, (centre + unseen) / scale)])

    def variance(self, x: Floats) -> Floats:
        """That of one trial about the mean, for a subject who is at it."""
        return self.fit.family.variance({**self.fit.maximum.typical, MEAN: self.curve.eta(x)}, 1.0)

    def pieces(self, x: Floats, table: Table) -> Floats:
        """At some rows: a typical subject's η, then the columns of the effects."""
        columns = [term.encode(table) for term in self.fit.model.terms]
        return np.column_stack([self.line[0] + self.line[1] * self.curve.eta(x), *columns])

    def log_density(self, pieces: Floats, y: Floats, trials: Floats) -> Floats:
        """That of each row for a new subject, from the rows' `pieces`."""
        block = self.fit.by_term[0][1] if self.fit.by_term else np.empty((0, 0))
        variances = ((pieces[:, 1:] @ block) * pieces[:, 1:]).sum(axis=1)
        at = {**self.fit.maximum.typical, MEAN: pieces[:, 0]}
        return marginal_log_density(self.fit.family, at, {MEAN: variances}, y, trials)

    def own_means(self, pieces: Floats, subjects: Ints) -> Floats:
        """Those of fitted subjects, from their rows' `pieces`."""
        return self.curve.family.link.mean(
            pieces[:, 0] + (pieces[:, 1:] * self.fit.effects[0][:, subjects, 0].T).sum(axis=1)
        )
