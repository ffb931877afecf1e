"""The guard for arms of unequal size: the same studentised score, with the subjects' arms drawn anew.

Flips take the subjects' scores to be symmetric. Skewness cancels between equal arms, but beside a small arm it makes
them reject too often. Relabelling is exact for any distribution that the arms share, and the flips cover the rest.
"""

from dataclasses import dataclass, replace

import numpy as np

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Design, Panel
from mixedtests.data.subjects import combine
from mixedtests.inference import Whitened
from mixedtests.limits import MAX_MATRIX_CELLS
from mixedtests.models.interface import Model, RowCovariance
from mixedtests.procedures.fixed_effects.rearranged import Rearrangement
from mixedtests.resampling import Relabel
from mixedtests.thresholds import LARGE_ARM, MOST_ARMS, UNBALANCED_FROM


@dataclass(frozen=True, eq=False)
class Arms:
    """Each subject's arm, and the design's basis as it would be with all subjects in one arm."""

    labels: Ints  # (n_subjects,)
    designs: list[Floats]  # for each arm, (n_rows, n_fixed)

    @classmethod
    def of(cls, panel: Panel, fixed: Design, tested: Bools, model: Model) -> "Arms | None":
        """`None` unless every tested column compares a few arms, and they differ in size or the model is not linear."""
        key = Arms.of, fixed, tested.tobytes()
        return panel.shared(key, lambda: cls._find(panel, fixed, tested, model.is_linear))

    @classmethod
    def _find(cls, panel: Panel, fixed: Design, tested: Bools, is_linear: bool) -> "Arms | None":
        involved = [used for used, is_tested in zip(fixed.variables, tested, strict=True) if is_tested]
        codes = {name: panel.table.levels(name)[0] for name in sorted(frozenset().union(*involved))}
        between = [name for name, code in codes.items() if not panel.subjects.centre(code.astype(float)).any()]
        if not all(used.intersection(between) for used in involved):
            return None
        arms = combine([codes[name] for name in between])
        labels = np.empty(len(panel.subjects), dtype=np.intp)
        labels[panel.subjects.codes] = arms
        sizes = np.bincount(labels)
        # A few events or large counts can carry all of a discrete response's score, whatever the arms' sizes.
        is_skewed = (not is_linear or sizes.max() > UNBALANCED_FROM * sizes.min()) and sizes.min() < LARGE_ARM
        n_cells = len(sizes) * len(fixed.names) * max(len(arms), len(labels) * len(fixed.names))
        if not is_skewed or len(sizes) > MOST_ARMS or n_cells > MAX_MATRIX_CELLS // 4:
            return None
        try:
            designs = [_all_like(row, between, panel, fixed) for row in np.unique(arms, return_index=True)[1]]
        except ValueError:  # the terms have no meaning for other rows than those fitted
            return None
        return cls(labels, [panel.scales[:, None] * np.nan_to_num(design) for design in designs])


@dataclass(frozen=True, eq=False)
class Relabelling(Rearrangement):
    """Least squares on a whitened design under any assignment of the subjects to the arms."""

    name = "relabelled"
    designs: list[Floats]  # whitened, and in the coordinates of `model.basis`

    @classmethod
    def build(cls, arms: Arms, covariance: RowCovariance, model: Whitened, rotation: Floats) -> "Relabelling":
        """`model` whitens `basis @ rotation` by `covariance`."""
        to_basis = rotation @ np.linalg.inv(model.triangle)
        designs = [covariance.whiten(design) @ to_basis for design in arms.designs]
        return cls(model, Relabel(arms.labels), arms.labels, designs)

    def fits(self, directions: Floats, responses: list[Floats]) -> "Fits":
        by_subject = self.model.subjects.sum
        grams = [np.stack([by_subject(x * column[:, None]) for column in x.T], axis=1) for x in self.designs]
        products = [[by_subject(x * y[:, None]) for x in self.designs] for y in responses]
        return Fits(directions, np.array(grams), np.array(products))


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


def _all_like(row: int, names: list[str], panel: Panel, fixed: Design) -> Floats:
    copies = panel.table.take(np.full(panel.table.n_rows, row)).columns
    table = replace(panel.table, columns={**panel.table.columns, **{name: copies[name] for name in names}})
    return fixed.encoder.encoded(table)[0]
