"""The functions that make categories of columns, and numbers of categories."""

from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.transforms import TRANSFORMS, stateful_transform
from formulaic.transforms.contrasts import TreatmentContrasts

from mixedtests.arrays import Floats, Ints
from mixedtests.data.formulas.operators import defined, truths
from mixedtests.data.labels import factorize, label_text, match_labels, spelt_numbers, used_levels
from mixedtests.data.scales import Scale, find_scale, without_rounding_error

State = dict[str, Any]
_CONTRASTS = ("treatment", "sum", "helmert", "poly", "SAS", "diff")


@dataclass(frozen=True, eq=False)
class Coded:
    """Labels as `levels[codes]`, with the contrasts that they are to get."""

    codes: Ints
    levels: list[str]
    contrasts: Any = None
    spans_intercept: bool = True

    def for_formulaic(self) -> Any:
        """The value that formulaic encodes."""
        contrasts = self.contrasts
        if isinstance(contrasts, TreatmentContrasts) and label_text(contrasts.base) in self.levels:
            contrasts = replace(contrasts, base=label_text(contrasts.base))
        values = pd.Series(pd.Categorical.from_codes(self.codes, self.levels))
        # To find the levels itself, it would take a path of pandas that swaps the filters of warnings, for all threads.
        return TRANSFORMS["C"](values, contrasts, levels=self.levels, spans_intercept=self.spans_intercept)


@stateful_transform
def coded(x: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True, _state: State) -> Coded:
    """`C`: a category, with its contrasts."""
    codes = _learn_levels(x, levels, _state)
    texts = [label_text(level) for level in _state["levels"]]
    if hidden := [text for text in texts if text.startswith("__")]:  # formulaic would pass over its column
        raise ValueError(f"the level {hidden[0]!r} starts with two underscores. Rename it.")
    return Coded(codes, texts, _read_contrasts(contrasts), spans_intercept)


@stateful_transform
def factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool | None = None, *, _state: State) -> pd.Series:
    """A category. Levels that the fitted rows lack are dropped."""
    codes = _learn_levels(x, levels, _state)
    names = _state["levels"] if labels is None else np.ravel(np.array(labels, dtype=object))
    if len(names) != len(_state["levels"]):
        raise ValueError(f"there are {len(_state['levels'])} levels but {len(names)} labels. Give one for each.")
    is_ordered = getattr(getattr(x, "dtype", None), "ordered", False) if ordered is None else ordered
    return _category(codes, names, _state, bool(is_ordered))


@stateful_transform
def ordered(x: Any, levels: Any = None, labels: Any = None, *, _state: State) -> pd.Series:
    """A category whose levels can be compared."""
    return factor(x, levels, labels, True, _state=_state)


@stateful_transform
def relevel(x: Any, ref: Any, *, _state: State) -> pd.Series:
    """A category whose first level is `ref`, given by its label or else by its place from 1."""
    if "levels" not in _state:
        _learn_levels(x, _places(x), _state)
        texts = [label_text(level) for level in _state["levels"]]
        by_place = isinstance(ref, Integral) and 1 <= int(ref) <= len(texts)
        if not by_place and label_text(ref) not in texts:
            raise ValueError(f"{ref!r} is not a level. Choose one of {texts}.")
        first = int(ref) - 1 if by_place else texts.index(label_text(ref))
        if by_place and label_text(ref) in texts and texts[first] != label_text(ref):
            raise ValueError(f"ref={ref} could be a level or a place. Quote the level: ref='{ref}'.")
        _state["levels"] = _state["levels"][[first, *(at for at in range(len(texts)) if at != first)]]
    return factor(x, _state=_state)


@stateful_transform
def cut(
    x: Any, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True, *, _state: State
) -> pd.Series:
    """The interval that each value is in, between given breaks or among so many equal ones."""
    x = np.asarray(x, dtype=float)
    if not _state:
        given = np.sort(breaks) if np.size(breaks) > 1 else int(np.ravel(breaks)[0])
        _state["edges"] = pd.cut(x, given, right=right, retbins=True)[1]
        _state["names"] = pd.cut(x, _state["edges"], right=right, include_lowest=include_lowest).categories
    edges = _state["edges"]
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    if include_lowest:  # which is the highest, where intervals are closed on the left
        codes[x == edges[0]], codes[x == edges[-1]] = 0, len(edges) - 2
    if (outside := (codes < 0) | (codes > len(edges) - 2)).any():
        raise ValueError(
            f"it is undefined for some rows: {x[outside][0]:g} is in no interval. Widen the breaks, or if it is the "
            "outermost of them, give include.lowest=TRUE."
        )
    if labels is False:
        return pd.Series(codes + 1.0)
    names = _state["names"] if labels is None else np.ravel(np.array(labels, dtype=object))
    if len(names) != len(edges) - 1:
        raise ValueError(f"there are {len(edges) - 1} intervals but {len(names)} labels. Give one for each.")
    return _category(codes, names, _state, is_ordered=True)


@stateful_transform
def interaction(*columns: Any, sep: str = ".", drop: bool = False, _state: State) -> pd.Series:
    """The combinations that occur, in the order of the first column's levels and then of the next."""
    states = _state.setdefault("columns", [{} for _ in columns])
    codes = np.column_stack([_learn_levels(x, _places(x), state) for x, state in zip(columns, states, strict=True)])
    cells, codes = np.unique(codes, axis=0, return_inverse=True)
    texts = [[label_text(level) for level in state["levels"]] for state in states]
    names = [sep.join(own[code] for own, code in zip(texts, cell, strict=True)) for cell in cells]
    if "places" not in _state:  # R counts with the first column fastest
        places = np.ravel_multi_index(tuple(cells.T), [len(own) for own in texts], order="F")
        _state["places"] = dict(zip(names, (places.argsort().argsort() if drop else places).tolist(), strict=True))
    return _category(codes.ravel(), names, _state)


@stateful_transform
def dummy(x: Any, kept: Any = None, *, _state: State) -> Any:
    """lme4's indicators of the `kept` levels, by default all but the first, as numbers."""
    codes, levels = _learn_levels(x, None, _state), _state["levels"]
    wanted = levels[1:] if kept is None else np.ravel(np.array(kept, dtype=object))
    columns = {label_text(levels[code]): 1.0 * (codes == code) for code in match_labels(wanted, levels, "it")}
    return FactorValues(columns, kind="numerical") if len(columns) > 1 else next(iter(columns.values()), 0.0)


@stateful_transform
def as_numeric(x: Any, *, _state: State) -> Floats:
    """The numbers or times that text spells. Other labels, and a `factor`'s, count their levels from 1."""
    x = x if isinstance(x, pd.Series) else pd.Series(x)
    if x.dtype.kind in "biuf" and not _state:
        return x.to_numpy(dtype=float)
    if not _state:
        _state["scale"] = _scale_of(x)
    codes, labels = factorize(np.asarray(x))
    return _state["scale"].convert(labels)[codes]


def _category(codes: Ints, names: Any, state: State, is_ordered: bool = False) -> pd.Series:
    """With the levels that the fitted rows have. `places` remembers where those stood among all, for `as_numeric`."""
    texts = np.array([label_text(name) for name in names], dtype=object)
    present, codes = np.unique(codes, return_inverse=True)
    if "used" not in state:
        state["used"] = np.array([text for text in dict.fromkeys(texts) if text in set(texts[present])], dtype=object)
        state.setdefault("places", {text: place for place, text in enumerate(dict.fromkeys(texts))})
    codes = match_labels(texts[present], state["used"], "it")[codes]
    values = pd.Series(pd.Categorical.from_codes(codes, state["used"], is_ordered))
    values.attrs = {"places": state["places"], "is_factor": True}
    return values


def _places(x: Any) -> dict[Any, int] | None:
    """Those of all the levels of what R would hold as a factor, used or not. Text has none."""
    return x.attrs.get("places") if isinstance(x, pd.Series) and isinstance(x.dtype, pd.CategoricalDtype) else None


def _learn_levels(x: Any, levels: Any, state: State) -> Ints:
    """Each row's place among the levels, which the first call fixes."""
    values = defined((x if isinstance(x, pd.Series) else pd.Series(x)).array)
    if isinstance(values, pd.Categorical):
        codes, labels = used_levels(values)
    else:
        array = np.asarray(values)
        codes, labels = factorize(without_rounding_error(array) if array.dtype.kind == "f" else array)
    if levels is not None and not (levels := pd.Index(list(levels))).is_unique:
        raise ValueError("a level is given twice. Give each once.")
    known = state.setdefault("levels", labels if levels is None else np.asarray(levels))
    return match_labels(labels, known, "it")[codes]


def _read_contrasts(contrasts: Any) -> Any:
    """R's users may give their name, as `"contr.sum"` or just `sum`."""
    if contrasts is sum or contrasts is TRANSFORMS["poly"]:
        contrasts = contrasts.__name__
    if isinstance(contrasts, str) and contrasts.removeprefix("contr.") in _CONTRASTS:
        return getattr(TRANSFORMS["contr"], contrasts.removeprefix("contr."))
    is_theirs = getattr(contrasts, "__module__", "") == TreatmentContrasts.__module__
    if contrasts is None or is_theirs or isinstance(contrasts, dict) or np.ndim(contrasts) == 2:
        return contrasts
    raise ValueError(f"the contrasts must be a matrix, or one of {', '.join(f'contr.{name}' for name in _CONTRASTS)}.")


def _scale_of(x: pd.Series) -> Scale:
    """A category that came with the data has `places` too, but its labels may spell something else."""
    _learn_levels(x, None, state := dict[str, Any]())
    labels = state["levels"]
    places = _places(x)
    counted = Scale(partial(_counted, places or {label: place for place, label in enumerate(labels)}))
    if places and x.attrs.get("is_factor"):
        return counted
    if truths(x) is not None:
        return counted if places else Scale(_truths)
    are_numbers = spelt_numbers(labels).notna()
    try:
        spelt = find_scale(pd.Categorical(labels), "its argument", is_time=False)
    except ValueError:
        if are_numbers.mean() > 0.5 and not places:
            raise
        return counted
    if places and are_numbers.all():
        slopes = np.diff(spelt.convert(labels)) / np.diff(counted.convert(labels))
        if not np.allclose(slopes, slopes[:1]):
            raise ValueError(
                "it could mean the numbers that the category's labels spell, or as in R their places. Write "
                "as.numeric(as.character(x)) for the numbers, or as.numeric(factor(x)) for the places."
            )
    return spelt


def _counted(places: dict[Any, int], labels: np.ndarray) -> Floats:
    """The `places` of some labels, from 1."""
    known = np.array(list(places), dtype=object)
    return np.array(list(places.values()))[match_labels(labels, known, "it")] + 1.0


def _truths(labels: np.ndarray) -> Floats:
    if (found := truths(labels)) is None:
        raise ValueError("it was fitted to TRUE and FALSE. Give new rows the same labels.")
    return found
