"""A fitted model of the errors in the user's terms: its parameters by name, its matrix, and new errors from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects, Table
from mixedtests.data.labels import combine, label_text, match_labels
from mixedtests.limits import MAX_DENSE_ORDER, check_limit
from mixedtests.models.errors.model import Errors, Rows
from mixedtests.models.errors.reading import check_rows, read_coordinates, read_sizes
from mixedtests.models.errors.within import Within

_ENDLESS = (
    "The likelihood keeps rising with the range, so the data determine neither it, nor the errors' variance, nor the "
    "overall level of the mean. Differences between rows, and their tests, hold. For a finite range, put a trend over "
    'the coordinates in the mean, or use method="ml".'
)
_NO_RANGE = "The range is below every distance in the data, which do not determine it: the errors are uncorrelated."


@dataclass(frozen=True, eq=False)
class ErrorEstimates:
    """Variances are those of a row with weight 1 at which any variance function is 1."""

    errors: Errors
    theta: Floats
    scale: float  # σ², the geometric mean of the rows' variances

    @property
    def sigma2(self) -> float:
        """The first of the variances."""
        return float(self.values(self.theta[None], np.array([self.scale]))[0, 0])

    def parameters(self) -> pd.DataFrame:
        """A row for each variance, parameter of a function, and correlation, within any arms."""
        frame = pd.DataFrame(self.names, columns=["arm", "parameter"])
        frame["estimate"] = self.values(self.theta[None], np.array([self.scale]))[:, 0]
        has_arms = len(self.errors.rows.arms) > 1
        return frame.set_index(["arm", "parameter"]) if has_arms else frame.set_index("parameter")[["estimate"]]

    @cached_property
    def names(self) -> list[tuple[str, str]]:
        """The arm and the name of each."""
        return [
            (label_text(arm), name)
            for code, arm in enumerate(self.errors.rows.arms.labels)
            for name in [*map(self._cell_name, self._firsts_of(code)), *self._of_function(code), *self._of_structure()]
        ]

    def values(self, theta: Floats, scale: Floats) -> Floats:
        """Theirs, shaped (n_parameters, n_points), at a batch of θ, shaped (n_points, n_parameters), and of σ²."""
        errors, found = self.errors, []
        for code, (cells, own) in enumerate(zip(self._cells, errors.slices, strict=True)):
            with np.errstate(over="ignore"):  # the function may be 1 far from the data
                found.append(scale * np.exp(2 * errors.logs(theta, cells).T))
            if errors.function:
                of_arm = errors.of_function(theta)[..., errors.owners // len(errors.rows.strata) == code]
                found += [each.T for each in errors.function.values(list(of_arm), errors.spread)]
            if errors.structure.names:
                found.append(errors.structure.values(theta[:, own]).T)
            else:
                found.append(errors.structure.function(theta[:, own], *np.reshape(errors.pairs, (-1, 2)).T).T)
        return np.vstack(found)

    def notes(self) -> list[str]:
        """Of a spatial range that has run past either end of the distances in the data."""
        errors, found = self.errors, set[str]()
        for own, (_, visits) in zip(errors.slices, errors.parts, strict=True) if errors.structure.n_ranges else ():
            before, after = visits.layout.ends
            correlations = errors.structure.function(self.theta[None, own][:, :1], before, after)[0, after.ravel() > 0]
            found |= {
                note
                for note, holds in [(_ENDLESS, correlations > 0.99), (_NO_RANGE, correlations < 1e-4)]
                if holds.all()
            }
        return sorted(found)

    def normalized(self, values: Floats, order: Floats) -> Floats:
        """Errors of the fitted rows, made independent one after another: by their visits, or else in this `order`."""
        rows = self.errors.rows
        if not self.errors.structure.places:
            rows = replace(rows, visits=replace(rows.visits, codes=rows.series.ranks(order)))
        return Within(self.errors, self.theta[None], rows).innovations(values[None, :, None]).ravel()

    def by_name(self) -> dict[str, float]:
        """The same, with any arm after the name."""
        found = self.parameters()["estimate"].items()
        return {key if isinstance(key, str) else f"{key[1]} in {key[0]}": value for key, value in found}

    def matrices(self) -> pd.DataFrame | dict[str, pd.DataFrame]:
        """S R S over the visits, or a dict of them by arm, and by any level of `variance_by` that is not a visit's."""
        errors, rows = self.errors, self.errors.rows
        n_visits = len(rows.visits)
        check_limit(n_visits, MAX_DENSE_ORDER, "visits in a matrix", "Read error_parameters_ instead.")
        goes_with_visit = errors.structure.places is not None and rows.visits.is_within(rows.levels)
        keys = [each for each in (rows.arms, *([] if goes_with_visit else [rows.levels])) if len(each) > 1]
        index = pd.Index(rows.visits.labels, name=errors.terms.along if errors.structure.places else "row")
        found = {}
        for row in np.unique(combine([each.codes for each in keys or [rows.arms]]), return_index=True)[1]:
            like = _taken(rows, np.full(n_visits, row))
            levels = replace(rows.levels, codes=rows.visits.owners(rows.levels)) if goes_with_visit else like.levels
            sds = self._sds(replace(like, visits=replace(rows.visits, codes=np.arange(n_visits)), levels=levels))
            matrix = errors.structure.matrix(self.theta[errors.slices[rows.arms.codes[row]]], rows.places)
            name = "/".join(label_text(each.labels[each.codes[row]]) for each in keys)
            found[name] = pd.DataFrame(sds[:, None] * matrix * sds, index, index)
        return dict(sorted(found.items())) if keys else found[""]

    def coloured(self, normals: Floats, series: Subjects, table: Table, fitted: Floats) -> Floats:
        """Errors in units of the fit's σ for new rows, whose means with their effects are `fitted`."""
        rows = self._new_rows(series, table, fitted)
        check_rows(rows, self.errors.terms)
        within = Within(self.errors, self.theta[None], rows)
        if np.isnan(within.logdet[0]):
            raise ValueError("The fitted covariance does not extend to these rows. Keep them like the fitted ones.")
        return within.colour(normals[None, :, None]).ravel()

    def variances(self, table: Table, fitted: Floats) -> Floats:
        """Those of such rows."""
        alone = np.arange(table.n_rows)
        rows = self._new_rows(Subjects(alone, alone), table, fitted, self.errors.structure.variance_by_visit)
        return self._sds(rows) ** 2

    def _new_rows(self, series: Subjects, table: Table, fitted: Floats, needs_visits: bool = True) -> Rows:
        old, terms = self.errors.rows, self.errors.terms
        arms = _known(table, terms.covariance_by, old.arms)
        levels = _known(table, terms.variance_by, old.levels)
        strata = _known(table, terms.sd and terms.sd.strata, old.strata)
        sizes = fitted if terms.follows_fit else read_sizes(table, terms)
        visits = self._visits(series, table) if needs_visits else (series, old.places)
        return Rows(series, *visits, arms, levels, strata, sizes)

    def _visits(self, series: Subjects, table: Table) -> tuple[Subjects, np.ndarray]:
        """A continuous time may take any values, and visits only those fitted."""
        errors, old = self.errors, self.errors.rows
        if errors.structure.places in ("order", "labels"):
            return _known(table, errors.terms.time, old.visits), old.places
        if errors.structure.places == "coordinates":
            return read_coordinates(table.numeric, errors.terms)
        numbered = series.ranks(1.0 * np.arange(table.n_rows))
        values = table.numeric(str(errors.terms.time)) if errors.structure.places else numbered
        visits = Subjects.of_values(values)
        return visits, visits.labels

    def _firsts_of(self, arm: int) -> Ints:
        """A row of each of its sets that share a variance, in the order of the levels and the visits."""
        rows = self.errors.rows
        firsts = np.unique(self.errors.cells.codes, return_index=True)[1]
        firsts = firsts[rows.arms.codes[firsts] == arm]
        return firsts[np.lexsort([each.codes[firsts] for each in (rows.visits, rows.levels)])]

    @cached_property
    def _cells(self) -> list[Rows]:
        """Those rows, for each arm."""
        rows = self.errors.rows
        return [_taken(rows, self._firsts_of(arm)) for arm in range(len(rows.arms))]

    def _sds(self, rows: Rows) -> Floats:
        return np.sqrt(self.scale) * np.exp(self.errors.logs(self.theta[None], rows)[0])

    def _cell_name(self, row: int) -> str:
        rows = self.errors.rows
        by_visit = self.errors.structure.variance_by_visit
        by_level = len(rows.levels) > 1 and not (by_visit and rows.visits.is_within(rows.levels))
        shown = [each for each, is_shown in ((rows.levels, by_level), (rows.visits, by_visit)) if is_shown]
        return f"var({', '.join(label_text(each.labels[each.codes[row]]) for each in shown) or 'error'})"

    def _of_function(self, arm: int) -> list[str]:
        errors, strata = self.errors, self.errors.rows.strata
        own = [strata.labels[code % len(strata)] for code in errors.owners if code // len(strata) == arm]
        levels = [f"({label_text(label)})" if len(strata) > 1 else "" for label in own]
        return [name + level for name in errors.function.names for level in levels] if errors.function else []

    def _of_structure(self) -> list[str]:
        errors, structure = self.errors, self.errors.structure
        if structure.names:
            return list(structure.names)
        labels = list(map(label_text, errors.rows.visits.labels[: errors.n_defining]))
        names = [
            structure.label.format(before=labels[j], after=labels[k], lag=k - j, time=errors.terms.time)
            for j, k in errors.pairs
        ]
        return [f"corr({name})" for name in names]


def _taken(rows: Rows, chosen: Ints) -> Rows:
    """Some rows, at which any variance function is 1."""
    visits, arms, levels = (replace(each, codes=each.codes[chosen]) for each in (rows.visits, rows.arms, rows.levels))
    return replace(rows, visits=visits, arms=arms, levels=levels, sizes=None)


def _known(table: Table, column: object, fitted: Subjects) -> Subjects:
    if column is None:
        return replace(fitted, codes=np.zeros(table.n_rows, dtype=np.intp))
    codes, labels = table.levels(str(column))
    return replace(fitted, codes=match_labels(labels, fitted.labels, f"Column {column!r}")[codes])
