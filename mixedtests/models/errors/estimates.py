"""A fitted model of the errors in the user's terms: its parameters by name, its matrix, and new errors from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Subjects, Table
from mixedtests.data.subjects import combine, label_text, match_labels
from mixedtests.limits import MAX_DENSE_ORDER, check_limit
from mixedtests.models.errors.model import Errors, Rows
from mixedtests.models.errors.reading import check_rows, read_coordinates
from mixedtests.models.errors.within import Within


@dataclass(frozen=True, eq=False)
class ErrorEstimates:
    """Variances are those of a row with weight 1 and, under `variance_power`, a fitted value of 1."""

    errors: Errors
    theta: Floats
    scale: float  # σ², the geometric mean of the rows' variances

    @property
    def sigma2(self) -> float:
        """The first of the variances."""
        return float(self.values(self.theta[None], np.array([self.scale]))[0, 0])

    def parameters(self) -> pd.DataFrame:
        """A row for each variance, power and correlation, within any arms."""
        frame = pd.DataFrame(self.names, columns=["arm", "parameter"])
        frame["estimate"] = self.values(self.theta[None], np.array([self.scale]))[:, 0]
        has_arms = len(self.errors.rows.arms) > 1
        return frame.set_index(["arm", "parameter"]) if has_arms else frame.set_index("parameter")[["estimate"]]

    @cached_property
    def names(self) -> list[tuple[str, str]]:
        """The arm and the name of each."""
        rows, power = self.errors.rows, ["power"] if self.errors.terms.variance_power else []
        return [
            (label_text(arm), name)
            for code, arm in enumerate(rows.arms.labels)
            for name in [*map(self._cell_name, self._firsts_of(code)), *power, *self._correlation_names()]
        ]

    def values(self, theta: Floats, scale: Floats) -> Floats:
        """Theirs, shaped (n_parameters, n_points), at a batch of θ, shaped (n_points, n_parameters), and of σ²."""
        errors, found = self.errors, []
        for code, (design, own) in enumerate(zip(self._designs, errors.slices, strict=True)):
            with np.errstate(over="ignore"):  # a fitted value of 1 may lie far from the data
                found.append(scale * np.exp(2 * design @ theta[:, : design.shape[1]].T))
            if errors.terms.variance_power:
                found.append(theta[:, errors.n_ratios + code] / errors.size_scale[1])
            if errors.structure.places == "coordinates":
                found.append(np.exp(-theta[:, own].T))
            else:
                found.append(errors.structure.function(theta[:, own], *np.reshape(errors.pairs, (-1, 2)).T).T)
        return np.vstack(found)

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
        sizes = np.log(np.abs(fitted)) if terms.variance_power else None
        visits = self._visits(series, table) if needs_visits else (series, old.places)
        return Rows(series, *visits, arms, levels, sizes)

    def _visits(self, series: Subjects, table: Table) -> tuple[Subjects, np.ndarray]:
        """A continuous time may take any values, and visits only those fitted."""
        errors, old = self.errors, self.errors.rows
        if errors.structure.places in ("order", "labels"):
            return _known(table, errors.terms.time, old.visits), old.places
        if errors.structure.places == "coordinates":
            return read_coordinates(table.numeric, errors.terms)
        numbered = series.ranks(1.0 * np.arange(table.n_rows))
        values = table.numeric(str(errors.terms.time)) if errors.structure.places else numbered
        times, codes = np.unique(values, return_inverse=True)
        return Subjects(codes, times), times

    def _firsts_of(self, arm: int) -> Ints:
        """A row of each of its sets that share a variance, in the order of the levels and the visits."""
        rows = self.errors.rows
        firsts = np.unique(self.errors.cells.codes, return_index=True)[1]
        firsts = firsts[rows.arms.codes[firsts] == arm]
        return firsts[np.lexsort([each.codes[firsts] for each in (rows.visits, rows.levels)])]

    @cached_property
    def _designs(self) -> list[Floats]:
        """For each arm, those rows of the columns of log S."""
        rows = self.errors.rows
        return [self.errors.design_at(_taken(rows, self._firsts_of(arm))) for arm in range(len(rows.arms))]

    def _sds(self, rows: Rows) -> Floats:
        design = self.errors.design_at(rows)
        return np.sqrt(self.scale) * np.exp(design @ self.theta[: design.shape[1]])

    def _cell_name(self, row: int) -> str:
        rows = self.errors.rows
        by_visit = self.errors.structure.variance_by_visit
        by_level = len(rows.levels) > 1 and not (by_visit and rows.visits.is_within(rows.levels))
        shown = [each for each, is_shown in ((rows.levels, by_level), (rows.visits, by_visit)) if is_shown]
        return f"var({', '.join(label_text(each.labels[each.codes[row]]) for each in shown) or 'error'})"

    def _correlation_names(self) -> list[str]:
        errors, structure = self.errors, self.errors.structure
        if structure.places == "coordinates":
            return ["range"]
        labels = list(map(label_text, errors.rows.visits.labels[: errors.n_telling]))
        names = [
            structure.label.format(before=labels[j], after=labels[k], lag=k - j, time=errors.terms.time)
            for j, k in errors.pairs
        ]
        return [f"corr({name})" for name in names]


def _taken(rows: Rows, chosen: Ints) -> Rows:
    """Some rows, with a fitted value of 1."""
    visits, arms, levels = (replace(each, codes=each.codes[chosen]) for each in (rows.visits, rows.arms, rows.levels))
    sizes = None if rows.sizes is None else np.zeros(len(chosen))
    return replace(rows, visits=visits, arms=arms, levels=levels, sizes=sizes)


def _known(table: Table, column: object, fitted: Subjects) -> Subjects:
    if column is None:
        return replace(fitted, codes=np.zeros(table.n_rows, dtype=np.intp))
    codes, labels = table.levels(str(column))
    return replace(fitted, codes=match_labels(labels, fitted.labels, f"Column {column!r}")[codes])
