"""F under flips of whitened residuals, from the signs of each subject: for many outcomes, and in the far tail."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixedtests.arrays import Floats, Ints
from mixedtests.procedures.variance_components.one_factor.comparison import Comparison
from mixedtests.procedures.variance_components.one_factor.statistics import f_degrees, f_of_squares
from mixedtests.resampling.tilted_blocks import TiltedBlocks

_CACHED = 2**16
_MOST_FILLED = 4  # times the rows


@dataclass(frozen=True, eq=False)
class FlippedF:
    """For the columns of `white`. Each subject's rows are filled up with zeros, to as many as the longest has."""

    models: Comparison
    white: Floats

    @property
    def is_compact(self) -> bool:
        """Whether that leaves few enough of them."""
        counts = self.models.full.design.random.subjects.counts
        return bool(len(counts) * counts.max() <= _MOST_FILLED * counts.sum())

    def __call__(self, some: slice, signs: Floats) -> Floats:
        """Shaped (n_some, n_replicates)."""
        null, full, white = self.models.null.design, self.models.full.design, self.white[:, some]
        loads, n_some = self._loads(white), white.shape[1]
        by_subject = signs.T[self._rows]
        squares = np.zeros((full.n_random * n_some, len(signs)))
        size = max(1, _CACHED // squares.size)
        for start in range(0, len(loads), size):
            coordinates = (
                loads[start : start + size].reshape(-1, len(squares), loads.shape[-1])
                @ by_subject[start : start + size]
            )
            squares += np.einsum("ikb,ikb->kb", coordinates, coordinates)
        kept, tested = (each.sum(axis=0) for each in np.split(squares.reshape(-1, n_some, len(signs)), [null.n_random]))
        within = np.hstack([null.within_basis, full.within_basis]).T[:, None] * white.T
        within = (within.reshape(-1, len(white)) @ signs.T).reshape(-1, *kept.shape) ** 2
        of_null, of_full = (each.sum(axis=0) for each in np.split(within, [len(null.within)]))
        return f_of_squares(self.models, (white**2).sum(axis=0)[:, None], kept + of_null, tested + of_full - of_null)

    def tilted(self, observed: float) -> TiltedBlocks | None:
        """For one outcome. F reaches that where (1 + c) × the tested squares + c × the kept ones reach a constant."""
        if not self.is_compact:
            return None
        df_gain, df_residual = f_degrees(self.models)
        loads = self._loads(self.white)[:, :, 0]
        is_tested = np.arange(loads.shape[1]) >= self.models.null.design.n_random
        return TiltedBlocks.towards(
            self._places, loads * np.sqrt(observed * df_gain / df_residual + is_tested)[:, None]
        )

    @cached_property
    def _places(self) -> Ints:
        subjects = self.models.full.design.random.subjects
        return subjects.codes * subjects.counts.max() + subjects.ranks(1.0 * np.arange(len(subjects.codes)))

    @cached_property
    def _rows(self) -> Ints:
        """Each subject's, and then any."""
        subjects = self.models.full.design.random.subjects
        rows = np.zeros((len(subjects), subjects.counts.max()), dtype=np.intp)
        rows.flat[self._places] = np.arange(len(self._places))
        return rows

    def _loads(self, white: Floats) -> Floats:
        """The weights of each subject's signs in its coordinates, shaped (n_subjects, n_random, n_outcomes, size)."""
        basis = self.models.full.design.subject_basis
        loads = np.zeros((self._rows.size, len(basis), white.shape[1]))
        loads[self._places] = basis.T[..., None] * white[:, None]
        return np.ascontiguousarray(loads.reshape(*self._rows.shape, *loads.shape[1:]).transpose(0, 2, 3, 1))
