"""The guard for arms of unequal size: the same studentised score, with the subjects' arms drawn anew.

Flips take the subjects' scores to be symmetric. Skewness cancels between equal arms, but beside a small arm it makes
them reject too often. Relabelling is exact for any distribution that the arms share, and the flips cover the rest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Design, Panel
from mixedtests.data.labels import combine
from mixedtests.data.subjects import indicator
from mixedtests.inference import Whitened
from mixedtests.limits import MAX_MATRIX_CELLS
from mixedtests.models.interface import Model, Whitener
from mixedtests.models.scores.rearranged import Rearrangement
from mixedtests.resampling import Relabel
from mixedtests.resampling.tilted_arms import TiltedArms
from mixedtests.thresholds import LARGE_ARM, MOST_ARMS, UNBALANCED_FROM, UNBALANCED_ON_ONE_SIDE


@dataclass(frozen=True, eq=False)
class Arms:
    """Each subject's arm, and the design's basis as it would be with all subjects in one arm."""

    labels: Ints  # (n_subjects,)
    designs: list[Floats]  # for each arm, (n_rows, n_fixed)
    names: tuple[str, ...]  # the variables that make the arms

    @classmethod
    def of(
        cls, panel: Panel, fixed: Design, columns: Bools, rows: Floats, model: Model, is_signed: bool = False
    ) -> "Arms | None":
        """For the contrasts `rows`, which involve these named `columns`.

        `None` unless they only compare a few arms, and those do not balance or the model is not linear.
        """
        names = _between(panel, fixed, columns)
        if not names:
            return None
        labels = panel.shared((_labels, names), lambda: _labels(panel, names))
        sizes, n_fixed = np.bincount(labels), len(fixed.names)
        n_cells = len(sizes) * n_fixed * max(len(panel.y), len(labels) * n_fixed)
        if sizes.min() >= LARGE_ARM or len(sizes) > MOST_ARMS or n_cells > MAX_MATRIX_CELLS // 4:
            return None
        bound = UNBALANCED_ON_ONE_SIDE if is_signed else UNBALANCED_FROM
        # A few events or large counts can carry all of a discrete response's score, whatever the arms' sizes.
        is_skewed = not model.is_linear or sizes.max() > bound * sizes.min()
        if not is_skewed and (len(sizes) == 2 or len(rows) > 1):
            return None
        arms = panel.shared((Arms, fixed, names), lambda: cls._build(panel, fixed, names, labels))
        if not arms or not arms._are_compared_by(rows):
            return None
        return (
            arms if is_skewed or arms._skewness(panel, fixed, rows[0]) > (bound - 1) / np.sqrt(bound) + 1e-9 else None
        )

    @staticmethod
    def depend_on_rows(panel: Panel, fixed: Design, columns: Bools, rows: Floats, model: Model) -> bool:
        """Whether `of` weighs the subjects, so that its answer could change with the rows that they have."""
        names = _between(panel, fixed, columns)
        sizes = np.bincount(_labels(panel, names)) if names else np.ones(1)
        return model.is_linear and len(sizes) > 2 and len(rows) == 1 and sizes.max() <= UNBALANCED_FROM * sizes.min()

    @staticmethod
    def keep_variables(panel: Panel, fixed: Design, columns: Bools, seen: Bools) -> Bools:
        """For each column of rows that are `seen`, whether no more of the tested variables are constant in subjects."""
        found, subjects = np.ones(seen.shape[1], dtype=bool), panel.subjects
        for name in fixed.variables_in(columns):
            if subjects.centre(codes := panel.table.levels(name)[0].astype(float)).any():
                found &= subjects.centre(codes[:, None], seen).any(axis=0)
        return found

    @classmethod
    def of_contrasts(cls, panel: Panel, fixed: Design, rows: Floats, model: Model, is_signed: bool) -> "Arms | None":
        """The same, with the columns that the `rows` give a weight."""
        shares = np.abs(rows @ fixed.coordinates) / np.linalg.norm(fixed.coordinates, axis=0)
        columns = (shares > 1e-7 * shares.max(axis=1, keepdims=True)).any(axis=0)
        return cls.of(panel, fixed, columns, rows, model, is_signed)

    @classmethod
    def _build(cls, panel: Panel, fixed: Design, names: tuple[str, ...], labels: Ints) -> "Arms | None":
        firsts = np.unique(labels[panel.subjects.codes], return_index=True)[1]
        try:
            designs = [_all_like(row, names, panel, fixed) for row in firsts]
        except ValueError:  # the terms have no meaning for other rows than those fitted
            return None
        return cls(labels, [panel.scales[:, None] * np.nan_to_num(design) for design in designs], names)

    def in_design(self, panel: Panel, fixed: Design) -> "Arms":
        """The same arms for other columns, which are in the same coordinates."""
        return self._build(panel, fixed, self.names, self.labels) or self

    @cached_property
    def _common(self) -> Floats:
        """Columns that span the coefficients under which the arms are alike."""
        changes = [design - self.designs[0] for design in self.designs[1:]]
        sizes, axes = np.linalg.eigh(sum((each.T @ each for each in changes), np.zeros(2 * [self.designs[0].shape[1]])))
        return axes[:, sizes < 1e-10]

    def _are_compared_by(self, rows: Floats) -> bool:
        """Whether the contrasts vanish there. The mean of one arm does not, whatever the coding."""
        return bool((np.linalg.norm(rows @ self._common, axis=1) < 1e-5 * np.linalg.norm(rows, axis=1)).all())

    def _skewness(self, panel: Panel, fixed: Design, row: Floats) -> float:
        """That of the subjects' weights in one contrast. Two arms whose sizes have the ratio r give (r − 1) / √r."""
        sizes, weighted = np.bincount(self.labels), self.designs[0] * (fixed.basis @ row)[:, None]
        by_arm = indicator(self.labels[panel.subjects.codes], len(sizes)) @ weighted / sizes[:, None]
        weights = np.linalg.svd(by_arm, full_matrices=False)[0][self.labels, 0]
        return float(abs(np.mean(weights**3)) / np.mean(weights**2) ** 1.5)


def _between(panel: Panel, fixed: Design, columns: Bools) -> tuple[str, ...]:
    """The variables that make the arms, if each tested column has one.

    A covariate with many values, such as the baseline in arm × baseline, stays with its subject unless it is tested.
    """
    found, involved = [], list(compress(fixed.variables, columns))
    for name in fixed.variables_in(columns):
        codes = panel.table.levels(name)[0]
        is_few = codes.max() < MOST_ARMS or all(name in used for used in involved)
        found += [name] if is_few and not panel.subjects.centre(codes.astype(float)).any() else []
    return tuple(found) if all(used.intersection(found) for used in involved) else ()


def _labels(panel: Panel, names: Sequence[str]) -> Ints:
    labels = np.empty(len(panel.subjects), dtype=np.intp)
    labels[panel.subjects.codes] = combine([panel.table.levels(name)[0] for name in names])
    return labels


@dataclass(frozen=True, eq=False)
class Relabelling(Rearrangement):
    """Least squares on a whitened design under any assignment of the subjects to the arms."""

    name = "relabelled"
    designs: list[Floats]  # whitened, and in the coordinates of `model.basis`

    @classmethod
    def build(cls, arms: Arms, covariance: Whitener, model: Whitened, rotation: Floats) -> "Relabelling":
        """`model` whitens `basis @ rotation` by `covariance`."""
        to_basis = rotation @ np.linalg.inv(model.triangle)
        designs = [covariance.whiten(design) @ to_basis for design in arms.designs]
        return cls(model, Relabel(arms.labels), arms.labels, designs)

    def fits(self, directions: Floats, responses: list[Floats]) -> "Fits":
        by_subject = self.model.subjects.sum
        grams = [np.stack([by_subject(x * column[:, None]) for column in x.T], axis=1) for x in self.designs]
        products = [[by_subject(x * y[:, None]) for x in self.designs] for y in responses]
        return Fits(directions, np.array(grams), np.array(products))

    def forms(self, fits: "Fits") -> Callable[[], TiltedArms | None]:
        return partial(
            towards_extreme_arms, self.unchanged, (fits.products[0, 1:] - fits.products[0, 0]) @ fits.directions
        )


def towards_extreme_arms(labels: Ints, changes: Floats) -> TiltedArms | None:
    """For two arms and one score, from its `changes` by a move out of the first: (n_arms − 1, n_subjects, n_tested)."""
    if changes.shape[::2] != (1, 1):
        return None
    pulls = changes.ravel()
    pulls = pulls * np.sign(pulls[np.abs(pulls).argmax()]) / max(np.abs(pulls).max(), 1e-300)
    return TiltedArms(labels, pulls.round(6))  # so that neither a basis's sign nor rounding changes the draws


@dataclass(frozen=True, eq=False)
class Fits:
    """Each subject's cross-products, as they would be in each arm."""

    directions: Floats  # (n_fixed, n_tested)
    grams: Floats  # (n_arms, n_subjects, n_fixed, n_fixed)
    products: Floats  # (n_responses, n_arms, n_subjects, n_fixed)

    @property
    def footprint(self) -> int:
        return 2 * self.products[0].size + self.grams[0, 0].size

    def __call__(self, labels: Ints) -> list[tuple[Floats, Floats]]:
        n_arms, n_subjects, n_fixed, _ = self.grams.shape
        members = (labels[:, None] == np.arange(n_arms)[:, None]).reshape(len(labels), -1).astype(float)
        gram = (members @ self.grams.reshape(members.shape[1], -1)).reshape(-1, n_fixed, n_fixed)
        inverse = np.linalg.inv(gram + 1e-12 * np.eye(n_fixed))  # a new arm may lack some visit
        loads = inverse @ self.directions
        loads = loads @ np.linalg.inv(np.linalg.cholesky(self.directions.T @ loads)).swapaxes(1, 2)
        own = np.arange(len(labels))[:, None], labels, np.arange(n_subjects)
        found = []
        for products in self.products:
            totals = (members @ products.reshape(-1, n_fixed))[:, None]
            fitted = ((totals @ inverse)[:, 0] @ self.grams.reshape(-1, n_fixed).T).reshape(-1, *products.shape)
            found.append(((totals @ loads)[:, 0], (products[own[1:]] - fitted[own]) @ loads))
        return found


def _all_like(row: int, names: Sequence[str], panel: Panel, fixed: Design) -> Floats:
    copies = panel.table.take(np.full(panel.table.n_rows, row)).columns
    table = replace(panel.table, columns={**panel.table.columns, **{name: copies[name] for name in names}})
    return fixed.with_columns(table)
