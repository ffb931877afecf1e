"""The likelihood ratio for one variance, in the eigenvalues of its design (Crainiceanu and Ruppert 2004)."""

from dataclasses import dataclass

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.limits import MAX_DENSE_ORDER, check_limit
from mixedtests.models.engines.grouped.design import MixedDesign
from mixedtests.models.optimise import ZERO

_GRID_POINTS = 300


@dataclass(frozen=True, eq=False)
class Spectrum:
    """y = Xβ + Zb + ε with b ~ N(0, λσ²I), seen along the eigenvectors of Z′(I − H)Z.

    A response enters through its sums of squares along each distinct eigenvalue. The last eigenvalue is zero and
    stands for all remaining directions. Under λ = 0 those sums are χ² with `multiplicities` degrees of freedom.
    """

    eigenvalues: Floats
    multiplicities: Floats
    grid: Floats  # values of λ, evenly spaced in log
    penalty: Floats  # the log-determinant at each
    df: int

    @classmethod
    def build(cls, eigenvalues: Floats, multiplicities: Floats, df: int, penalised: Floats) -> "Spectrum":
        """From the positive eigenvalues, the divisor of σ̂², and the eigenvalues in the log-determinant."""
        grid = np.geomspace(1e-4 / eigenvalues.max(), 1e6 / eigenvalues[eigenvalues > 0].min(), _GRID_POINTS)
        return cls(eigenvalues, multiplicities, grid, np.log1p(grid[:, None] * penalised).sum(axis=1), df)

    def ratio(self, squares: Floats) -> Floats:
        """The statistic for each row of `squares`, shaped (n_replicates, n_eigenvalues)."""
        left = squares @ (1 / (1 + self.eigenvalues[:, None] * self.grid))
        curve = self.df * np.log(squares.sum(axis=1, keepdims=True) / left) - self.penalty
        peak = np.clip(curve.argmax(axis=1), 1, _GRID_POINTS - 2)
        before, top, after = np.take_along_axis(curve, peak[:, None] + [-1, 0, 1], axis=1).T
        inside = (top > before) & (top > after)
        bend = np.where(inside, 2 * top - before - after, np.inf)
        best = curve.max(axis=1) + (after - before) ** 2 / (8 * bend)  # the top of a parabola through the peak
        return np.where(best < ZERO, 0.0, best)


def subject_spectrum(design: MixedDesign, reml: bool) -> Spectrum:
    """The spectrum of a model with one random term."""
    check_limit(design.n_patterns, MAX_DENSE_ORDER, "distinct subject designs", 'Use method="bootstrap".')
    lengths = design.roots[0, 0]
    cross = lengths[:, None] * design.between[0]
    # Contrasts between the subjects of a pattern are orthogonal to X, so they keep their eigenvalue z′z.
    values = np.r_[np.linalg.eigvalsh(np.diag(lengths**2) - cross @ cross.T), lengths**2]
    counts = np.r_[np.ones(design.n_patterns), design.counts - 1]
    kept = (values > 1e-9 * values.max()) & (counts > 0)
    values, merged = np.unique(np.exp(np.log(values[kept]).round(9)), return_inverse=True)
    counts = np.bincount(merged, counts[kept])
    df = design.n_rows - design.n_fixed
    penalised = np.repeat(values, counts.astype(int)) if reml else lengths[design.patterns] ** 2
    return Spectrum.build(np.r_[values, 0], np.r_[counts, df - counts.sum()], df if reml else design.n_rows, penalised)
