"""What a formula may call: formulaic's transforms, and the functions that R's users type."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.transforms import TRANSFORMS, stateful_transform
from formulaic.transforms.contrasts import TreatmentContrasts
from scipy.interpolate import BSpline

from mixedtests.arrays import Floats, Ints
from mixedtests.data.scales import Scale, find_scale, without_rounding_error
from mixedtests.data.subjects import factorize, label_text, match_labels, used_levels
from mixedtests.limits import check_width

State = dict[str, Any]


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
        return TRANSFORMS["C"](values, contrasts, spans_intercept=self.spans_intercept)


@stateful_transform
def coded(x: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True, _state: State) -> Coded:
    """`C`: a category, with its contrasts."""
    codes = _learn_levels(x, levels, _state)
    texts = [label_text(level) for level in _state["levels"]]
    if hidden := [text for text in texts if text.startswith("__")]:  # formulaic would pass over its column
        raise ValueError(f"the level {hidden[0]!r} starts with two underscores. Rename it.")
    return Coded(codes, texts, contrasts, spans_intercept)


@stateful_transform
def factor(x: Any, levels: Any = None, labels: Any = None, ordered: bool = False, *, _state: State) -> pd.Series:
    """A category. Levels that the fitted rows lack are dropped."""
    codes = _learn_levels(x, levels, _state)
    names = np.array([label_text(name) for name in (_state["levels"] if labels is None else labels)], dtype=object)
    if len(names) != len(_state["levels"]):
        raise ValueError(f"there are {len(_state['levels'])} levels but {len(names)} labels. Give one for each.")
    used: Any = _state.setdefault("used", pd.unique(names[np.unique(codes)]))
    values = pd.Series(pd.Categorical.from_codes(match_labels(names[codes], used, "it"), used, ordered))
    values.attrs["is_factor"] = True
    return values


@stateful_transform
def relevel(x: Any, ref: Any, *, _state: State) -> pd.Series:
    """A category whose first level is `ref`, given by its label or else by its place from 1."""
    if "levels" not in _state:
        _learn_levels(x, None, _state)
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
    edges = _state.setdefault("edges", pd.cut(x, breaks, right=right, retbins=True)[1])
    return pd.Series(pd.cut(x, edges, right=right, labels=labels, include_lowest=include_lowest))


@stateful_transform
def as_numeric(x: Any, *, _state: State) -> Floats:
    """The numbers or times that labels spell. Other labels, and a `factor`'s, count their levels from 1."""
    x = pd.Series(x)
    if x.dtype.kind in "biuf" and not _state:
        return x.to_numpy(dtype=float)
    if not _state:
        _learn_levels(x, None, _state)
        _state["scale"] = None if x.attrs.get("is_factor") else _spelt_scale(_state["levels"])
    if _state["scale"] is None:
        return _learn_levels(x, None, _state) + 1.0
    codes, labels = factorize(np.asarray(x))
    return _state["scale"].convert(labels)[codes]


@stateful_transform
def natural_spline(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = None,
    *,
    _state: State,
) -> Any:
    """`ns`: the cubic splines that are straight beyond the boundary knots. `df` puts knots at quantiles."""
    x = np.asarray(x, dtype=float)
    if not _state:
        low, high = (x.min(), x.max()) if boundary_knots is None else sorted(boundary_knots)
        if knots is None:
            shares = np.linspace(0, 1, max((df or 1) + 1 - intercept, 2))[1:-1]
            knots = np.quantile(x[(low <= x) & (x <= high)], shares)
        inner = np.sort(np.ravel(knots))
        if not low < high or (inner <= low).any() or (inner >= high).any():
            raise ValueError("a knot lies on or beyond the boundary. Lower df, or give knots inside the data.")
        _state["knots"] = np.r_[[low] * 4, inner, [high] * 4]
    ends = _state["knots"][[0, -1]]
    splines = BSpline(_state["knots"], np.eye(len(_state["knots"]) - 4)[:, int(not intercept) :], 3)
    straight_at_ends = np.linalg.qr(splines(ends, nu=2).T, mode="complete")[0][:, 2:]
    inside = np.clip(x, *ends)
    basis = (splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)) @ straight_at_ends
    return FactorValues(dict(enumerate(basis.T, 1)), kind="numerical", spans_intercept=intercept, drop_field=1)


@stateful_transform
def basis_spline(
    x: Any, df: int | None = None, knots: Any = None, degree: int = 3, *args: Any, _state: State, **options: Any
) -> Any:
    """`bs`, which takes R's `intercept` and `Boundary.knots` too."""
    if "intercept" in options:
        options["include_intercept"] = options.pop("intercept")
    if "boundary_knots" in options:
        options["lower_bound"], options["upper_bound"] = sorted(options.pop("boundary_knots"))
    return TRANSFORMS["bs"](x, df, None if knots is None else np.ravel(knots), degree, *args, _state=_state, **options)


def check_size(function: Any, args: Sequence[Any], kwargs: Mapping[str, Any], n_rows: int) -> None:
    """Refuse a basis that is too wide before it is built."""
    if any(function is FUNCTIONS.get(name) for name in ("bs", "ns", "cr", "cc", "poly", "hashed")):
        given = inspect.signature(function).bind_partial(*args, **kwargs).arguments
        sizes = [given.get(key) for key in ("df", "degree", "levels")] + [np.size(given.get("knots", ()))]
        check_width(max(int(size) for size in sizes if isinstance(size, Integral)), n_rows, "one term")


def _learn_levels(x: Any, levels: Any, state: State) -> Ints:
    """Each row's place among the levels, which the first call fixes."""
    values = (x if isinstance(x, pd.Series) else pd.Series(x)).array
    if pd.isna(values).any():
        raise ValueError("it is undefined for some rows. Change the term, or drop those rows.")
    if isinstance(values, pd.Categorical):
        codes, labels = used_levels(values)
    else:
        array = np.asarray(values)
        codes, labels = factorize(without_rounding_error(array) if array.dtype.kind == "f" else array)
    known = state.setdefault("levels", labels if levels is None else np.asarray(pd.Index(list(levels))))
    return match_labels(labels, known, "it")[codes]


def _spelt_scale(labels: np.ndarray) -> Scale | None:
    try:
        return find_scale(pd.Categorical(labels), "its argument", is_time=False)
    except ValueError:
        if pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").notna().mean() > 0.5:
            raise
        return None


def _as_text(x: Any) -> pd.Series:
    return pd.Series([label_text(value) for value in np.asarray(x, dtype=object)], dtype=object)


def _joined(*columns: Any) -> pd.Series:
    return reduce(lambda left, right: left + "." + right, map(_as_text, columns))


def _fold(function: np.ufunc, *operands: Any) -> Any:
    return reduce(function, operands)


_AS_IN_NUMPY = "sqrt log1p expm1 sin cos tan sinh cosh tanh floor trunc sign mean median quantile pi logical_not"
CATEGORISING = ("C", "factor", "as_factor", "ordered", "as_ordered", "relevel")
FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    **{name: getattr(np, name) for name in _AS_IN_NUMPY.split()},
    "TRUE": True,
    "T": True,
    "FALSE": False,
    "F": False,
    "Inf": np.inf,
    "C": coded,
    "relevel": relevel,
    "cut": cut,
    "interaction": _joined,
    "as_character": _as_text,
    **dict.fromkeys(("factor", "as_factor", "ordered", "as_ordered"), factor),
    **dict.fromkeys(("as_numeric", "as_double"), as_numeric),
    "as_integer": stateful_transform(lambda x, _state: np.trunc(as_numeric(x, _state=_state))),
    "bs": basis_spline,
    "ns": natural_spline,
    "c": lambda *parts: [value for part in parts for value in np.ravel(np.array(part, dtype=object))],
    "log": lambda x, base=np.e: np.log(x) / np.log(base),
    "exp10": lambda x: 10.0**x,  # formulaic's is x**10
    "offset": lambda x: np.asarray(x, dtype=float),
    "ceiling": np.ceil,
    "sd": partial(np.std, ddof=1),
    "ifelse": np.where,
    "is_element": lambda x, table: _as_text(x).isin(_as_text(np.ravel(np.array(table, dtype=object)))),
    "pmin": partial(_fold, np.minimum),
    "pmax": partial(_fold, np.maximum),
    "logical_and": partial(_fold, np.logical_and),
    "logical_or": partial(_fold, np.logical_or),
}
