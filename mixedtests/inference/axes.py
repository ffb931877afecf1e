"""What a grid of means runs over: each column of the fixed terms, or each band such as cut(age), with its values."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats, Ints
from mixedtests.data import Table
from mixedtests.data.columns import as_times
from mixedtests.data.formulas import Part
from mixedtests.data.formulas.operators import TRUTH
from mixedtests.data.labels import combine, factorize, find_labels, match_labels
from mixedtests.data.scales import without_rounding_error
from mixedtests.data.table import unknown_column

_MOST_VALUES = 30  # of a numeric column whose values are taken as levels


@dataclass(frozen=True, eq=False)
class Axis:
    """At each of its `labels`, the values of the `columns` behind it."""

    labels: Any
    columns: Mapping[str, Any]
    levels: Ints  # each label's place among those of the fitted rows, or −1
    codes: Ints | None = None  # each fitted row's, if the formula has it as a category
    is_mean: bool = False

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, places: Ints) -> "Axis":
        """With some of its labels."""
        columns = {name: values[places] for name, values in self.columns.items()}
        return replace(self, labels=self.labels[places], columns=columns, levels=self.levels[places])


@dataclass(frozen=True, eq=False)
class Variables:
    """The `parts` of the fixed terms, the columns of the `offsets`, and any covariance's `visits` in their order."""

    table: Table
    parts: Sequence[Part]
    offsets: Sequence[str]
    visits: Mapping[str, np.ndarray]

    def name(self, given: Any) -> str:
        """That of the axis which a column's name or a category's label stands for."""
        columns = list(dict.fromkeys([*(name for part in self.parts for name in part.variables), *self.offsets]))
        if given in columns:
            return given
        for part in self.parts:
            if part.is_category and _spelling(part.label) == _spelling(str(given)):
                return part.variables[0] if self._is_plain(part) and not _are_truths(part.levels) else part.label
        bands = [part.label for part in self.parts if part.is_category and not self._is_plain(part)]
        raise unknown_column(str(given), [*columns, *bands], "Among the fixed terms, the table")

    def axes(self, asked: Collection[str], at: Mapping[str, Any]) -> dict[str, Axis]:
        """All of them, by name. A category that is made of columns is a band, unless these have values anyway."""
        held = {*asked, *at}
        for part in self.parts:
            if not part.is_category or self._is_plain(part):
                held.update(part.variables)
            elif not self._tells_columns(part):
                held.update(filter(self.table.is_categorical, part.variables))
        derived = [part for part in self.parts if part.is_category and part.label not in part.variables]
        bands = [part for part in derived if part.label in held or held.isdisjoint(part.variables)]
        found = {part.label: self._band(part, at.get(part.label)) for part in bands}
        others = [part for part in self.parts if part not in bands]
        categories = {name: part for part in reversed(others) if self._tells_columns(part) for name in part.variables}
        chosen = [name for name in (*asked, *at) if name not in found]
        for name in dict.fromkeys([*(name for part in others for name in part.variables), *chosen]):
            found[name] = self.column(name, at.get(name), name in asked, categories.get(name))
        return found

    def column(self, name: str, given: Any = None, is_asked: bool = False, category: Part | None = None) -> Axis:
        """At the `given` values. Without any, a number that is not asked for is at its mean."""
        table, owner = self.table, f"at[{name!r}]"
        if table.is_categorical(name):
            codes, labels = table.levels(name)
            axis = Axis(labels, {name: pd.Categorical(labels, dtype=table.columns[name].dtype)}, _all(labels), codes)
            axis = axis.take(self._order(name, category) if given is None else _chosen(given, labels, owner))
            return axis if category else replace(axis, codes=None)
        if given is None and not is_asked and not category:
            mean = np.array([table.columns[name].mean()])
            return Axis(mean, {name: mean}, np.array([-1]), is_mean=True)
        codes, labels = self._levels(name)
        if given is not None:
            shown, numbers = self._numbers(name, given)
            levels = find_labels(numbers, labels) if category else np.full(len(numbers), -1)
            return Axis(shown, {name: numbers}, levels, codes if levels.min() >= 0 else None)
        if not category and len(labels) > _MOST_VALUES:
            raise ValueError(
                f"{name} is a number with {len(labels):,} values. Choose some, as at={{{name!r}: [1, 2]}} does."
            )
        return Axis(labels, {name: labels}, _all(labels), codes if category else None).take(self._order(name, category))

    def _band(self, part: Part, given: Any) -> Axis:
        """Any row of a level stands for it."""
        assert part.levels is not None
        rows = np.unique(part.values, return_index=True)[1]
        axis = Axis(part.levels, self.table.only(part.variables).take(rows).columns, _all(rows), part.values)
        return axis if given is None else axis.take(_chosen(given, part.levels, f"at[{part.label!r}]"))

    def _order(self, name: str, category: Part | None) -> Ints:
        """The formula's order of a column's levels; or if nobody chose one, that of the covariance's visits."""
        codes, labels = self._levels(name)
        order = _all(labels)
        if category and len(category.variables) == 1 and not _are_truths(category.levels):
            order = codes[np.unique(category.values, return_index=True)[1]]
        if name in self.visits and self.table.is_categorical(name):
            sortings = factorize(labels)[0].argsort(), labels.astype(str).argsort()
            if any(np.array_equal(order, each) for each in sortings):
                return np.argsort(find_labels(labels, self.visits[name]), kind="stable")
        return order

    def _numbers(self, name: str, given: Any) -> tuple[Any, Floats]:
        """The distinct values, as they are to be shown and as they were fitted."""
        values = _listed(given)
        if name in self.table.logicals:
            values = values.map(_truth)
        if name in self.table.origins and values.map(_is_time_as_text).all():
            with suppress(ValueError):
                values = values.map(pd.Timedelta if self.table.origins[name] is None else pd.Timestamp)
        if (shown := as_times(values.to_numpy())) is not None:
            numbers = Table((name,), {name: shown}, len(shown)).like(self.table).columns[name]
        else:
            shown = numbers = pd.to_numeric(values, errors="coerce").to_numpy(dtype=float)
        if not len(numbers) or not np.isfinite(numbers).all():
            kind = f"numbers of {unit}, or times as fit had them" if (unit := self.table.unit(name)) else "numbers"
            kind = "of TRUE and FALSE" if name in self.table.logicals else kind
            raise ValueError(f"at[{name!r}] must be one or more {kind}; got {given!r}.")
        firsts = np.sort(np.unique(numbers, return_index=True)[1])
        return shown[firsts], numbers[firsts]

    def _levels(self, name: str) -> tuple[Ints, np.ndarray]:
        if self.table.is_categorical(name):
            return self.table.levels(name)
        return factorize(without_rounding_error(self.table.columns[name]))

    def _tells_columns(self, part: Part) -> bool:
        """Whether a level tells the values of its columns. That of factor(dose) does, and that of cut(age) does not."""
        if not part.is_category or not part.variables:
            return False
        return combine([self._levels(name)[0] for name in part.variables]).max() == part.values.max()

    def _is_plain(self, part: Part) -> bool:
        return len(part.variables) == 1 and self._tells_columns(part)


def _all(labels: np.ndarray) -> Ints:
    return np.arange(len(labels))


def _listed(given: Any) -> pd.Series:
    values = np.ravel(given) if isinstance(given, np.ndarray) else given
    return pd.Series(list(values) if pd.api.types.is_list_like(values) else [values], dtype=object)


def _chosen(given: Any, labels: np.ndarray, owner: str) -> Ints:
    """The places of some labels, each once."""
    wanted = _listed(given)
    if _are_truths(labels):
        wanted, labels = wanted.map(_truth), labels.astype(str) == "True"
    if not len(wanted):
        raise ValueError(f"{owner} is empty. Give one or more of its levels.")
    return pd.unique(match_labels(wanted.to_numpy(), labels, owner))


def _are_truths(labels: Any) -> bool:
    return all(str(label) in ("False", "True") for label in labels)


def _truth(value: Any) -> Any:
    return TRUTH.get(str(value).upper(), value)


def _is_time_as_text(value: Any) -> bool:
    return isinstance(value, str) and np.isnan(pd.to_numeric(value, errors="coerce"))


def _spelling(label: str) -> str:
    return "".join(label.split()).replace('"', "'")
