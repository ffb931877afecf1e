"""What two guards share: the flips' studentised score, under a rearrangement of the data that keeps their skewness."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Protocol

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.inference import Whitened
from mixedtests.models.interface import Whitener
from mixedtests.models.scores.score import signed_root
from mixedtests.resampling import Resampled, Scheme
from mixedtests.resampling.parts import Sampler


class Refits(Protocol):
    """Least squares for some responses, under a batch of rearrangements."""

    @property
    def footprint(self) -> int:
        """The numbers that one replicate holds."""

    def __call__(self, draws: Ints, /) -> list[tuple[Floats, Floats]]:
        """For each response b₁, (n_replicates, n_tested), and the uᵢ, (n_replicates, n_subjects, n_tested)."""


@dataclass(frozen=True, eq=False)
class Rearrangement(ABC):
    """`unchanged` is the draw of `scheme` that gives the data."""

    name: ClassVar[str]
    model: Whitened
    scheme: Scheme
    unchanged: Ints

    @abstractmethod
    def fits(self, directions: Floats, responses: list[Floats]) -> Refits:
        """For the contrasts `directions`, shaped (n_fixed, n_tested), and whitened `responses`."""

    def test(self, n_kept: int, along: int = 0) -> Resampled:
        """The test of all but the first `n_kept` columns. `along` is as in `Scores`."""
        directions = np.eye(len(self.model.coef))[:, n_kept:]
        residuals = self.model.residuals + self.model.basis[:, n_kept:] @ self.model.coef[n_kept:]
        fits = self.fits(directions, [residuals])
        statistic = partial(_statistic, fits, float(residuals @ residuals), along)
        observed = {self.name: statistic(self.unchanged[None])[0]}
        return Resampled(observed, self.scheme, statistic, fits.footprint, forms=self.forms(fits))

    def forms(self, fits: Any) -> Callable[[], Sampler | None] | None:
        """Those of `Resampled`, if the scheme has any."""
        return None


# Of any arms, a covariance, the model and a rotation. The model whitens `basis @ rotation` by the covariance.
Rearrange = Callable[[Any, Whitener, Whitened, Floats], Rearrangement]


def studentised(explained: Floats, left: Floats, size: Floats | float) -> Floats:
    """T, of residuals with this sum of squares. As for the flips, rounding must not decide between equal replicates."""
    return explained * (explained > 1e-18 * size) / np.maximum(left, 1e-6 * explained + 1e-300)


def _statistic(fits: Refits, size: float, along: int, draws: Ints) -> Floats:
    ((estimates, scores),) = fits(draws)
    squares = studentised((estimates**2).sum(axis=1), np.einsum("rik,rik->r", scores, scores), size)
    return signed_root(squares, along * estimates[:, 0]) if along else squares
