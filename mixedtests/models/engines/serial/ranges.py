"""The likelihood of a spatial correlation may have many maxima in the range, so that is scanned."""

from dataclasses import replace

import numpy as np

from mixedtests.arrays import Floats
from mixedtests.limits import batches
from mixedtests.models.engines.serial.likelihood import SerialLikelihood
from mixedtests.models.optimise import Advance, Optimum, minimise

_MOST_PEAKS = 4
_MARGIN = 12.0  # in the deviance: how far below the best maximum a peak of the scan may lie, and still be climbed
_MOST_PROFILED = 500_000  # cells of R, beyond which the scan holds the other parameters too


class RangeLikelihood(SerialLikelihood):
    """θ begins, in each arm, with minus the logarithm of the range."""

    @property
    def stalled(self) -> float:  # type: ignore[override]
        """A maximum at a kink has a slope on either side."""
        return np.inf if self.shape.errors.structure.is_kinked else SerialLikelihood.stalled

    def maximise(self, tolerance: float = 1e-8, advance: Advance = None) -> Optimum:
        optimum, errors = super().maximise(tolerance, advance), self.shape.errors
        for own, (_, visits) in zip(errors.slices, errors.parts, strict=True):
            layout, structure = visits.layout, errors.structure
            ends = -np.log([1.05 * np.quantile(layout.nearest, 0.05), 2 * layout.ends[1][-1]])
            grid = np.linspace(ends[0], ends[1], structure.n_ranges) + np.zeros((len(optimum.deviance), 1))
            self._scan(optimum, own, grid, layout.apart.size, tolerance, advance)
            if structure.is_kinked:  # its peaks have peaks
                finer = self.shape.split(optimum.point)[1][:, [own.start]] + (grid - ends.mean()) / 10
                self._scan(optimum, own, finer, layout.apart.size, tolerance, advance)
                self._try_kinks(optimum, own.start, layout.ends[1], tolerance)
        return optimum

    def _scan(self, optimum: Optimum, own: slice, grid: Floats, cells: int, tolerance: float, advance: Advance) -> None:
        """Climb from the highest peaks of a rough profile over each response's `grid`, but for the one in hand."""
        psi, theta = self.shape.split(optimum.point)
        responses = np.repeat(np.arange(len(grid)), grid.shape[1])
        trials = theta[responses]
        trials[:, own] = np.column_stack([grid.ravel(), trials[:, own][:, 1:].clip(-2, 2)])  # off a nugget's plateau
        points, found = self.shape.join(psi[..., responses], trials), []
        for some in batches(len(responses), 8 * cells + 4 * self.fixed.size):
            held = replace(self, held=own.start).take(responses[some])
            at = held.at(points[..., some])
            gain = held.next_step(points[..., some], at, 0 * at.deviance)[1] if cells < _MOST_PROFILED else 0
            found.append(np.nan_to_num(at.deviance - gain, nan=np.inf))
        scan, best = np.concatenate(found).reshape(grid.shape), optimum.deviance[:, None]
        walled = np.pad(scan, ((0, 0), (1, 1)), constant_values=np.inf)
        is_peak = (scan < walled[:, :-2]) & (scan <= walled[:, 2:]) & ~(scan > best + _MARGIN)
        is_peak &= ~(scan > best) | (np.abs(grid - theta[:, [own.start]]) > np.abs(grid[0, 1] - grid[0, 0]))
        peaks = np.flatnonzero(is_peak & (np.argsort(np.argsort(np.where(is_peak, scan, np.inf))) < _MOST_PEAKS))
        for chosen in (peaks[some] for some in batches(len(peaks), 8 * cells)):
            climbed = minimise(self.take(responses[chosen]), points[..., chosen], tolerance, advance)
            optimum.improve(responses[chosen], climbed)

    def _try_kinks(self, optimum: Optimum, at: int, distances: Floats, tolerance: float) -> None:
        """A search that stalls at one has not finished with the other parameters."""
        psi, theta = self.shape.split(optimum.point)
        theta, every = theta.copy(), np.arange(len(theta))
        kinks = -np.log(distances[distances > 0])
        theta[:, at] = [kinks[np.abs(kinks - each).argmin()] for each in theta[:, at]]
        for start in (self.shape.join(psi, theta), optimum.point.copy()):
            optimum.improve(every, minimise(replace(self, held=at), start, tolerance))
