"""The kinds of plot of a fitted model. Each takes the model, a canvas, and its own options."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mixedtests.data.labels import label_text
from mixedtests.data.parameters import check_chance, check_choice, check_integer
from mixedtests.data.visits import times_of
from mixedtests.models.fitted import envelopes
from mixedtests.models.fitted.envelopes import Diagnostic, FitResiduals
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.means import Names, as_names
from mixedtests.models.fitted.residuals import Ordered
from mixedtests.models.fitted.subject_curves import subject_curves
from mixedtests.models.fitted.tables import Analysed
from mixedtests.models.fitted.typical import typical_curves
from mixedtests.report.figures.canvas import Canvas
from mixedtests.report.figures.checks import draw_checks
from mixedtests.report.figures.estimates import Lines, draw_forests, draw_means
from mixedtests.report.figures.subjects import draw_subjects

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_ANY_TABLE = ("df", "confidence", "n_resamples", "random_state", "n_jobs")
_MOST_VISITS, _N_POINTS = 20, 41  # a number with more values gets a curve at so many points


def _checks(model: Analysed, canvas: Canvas, *, n_resamples: int | None = None, random_state: Any = 0) -> "Figure":
    def panels(case: FitResiduals) -> list[Diagnostic]:
        usual = [envelopes.by_fitted(case), envelopes.quantiles(case), *envelopes.effect_quantiles(case)]
        return [*usual, *envelopes.of_family(case)]

    return draw_checks(*envelopes.enveloped(model._state, panels, n_resamples, random_state), canvas)


def _residuals(
    model: Analysed, canvas: Canvas, *, time: Any = None, n_resamples: int | None = None, random_state: Any = 0
) -> "Figure":
    ordered = Ordered.find(model._state) if time is None else Ordered.of(model._state, time)

    def panels(case: FitResiduals) -> list[Diagnostic]:
        over_time = [envelopes.by_time(case, ordered)] if ordered and ordered.places.shape[1] == 1 else []
        return [envelopes.by_fitted(case), *over_time, envelopes.quantiles(case)]

    return draw_checks(*envelopes.enveloped(model._state, panels, n_resamples, random_state), canvas)


def _autocorrelation(
    model: Analysed,
    canvas: Canvas,
    *,
    max_lag: int | None = None,
    time: Any = None,
    n_resamples: int | None = None,
    random_state: Any = 0,
) -> "Figure":
    if max_lag is not None:
        check_integer("max_lag", max_lag, 1)
    panels = [envelopes.autocorrelation(Ordered.of(model._state, time), max_lag)]
    return draw_checks(*envelopes.enveloped(model._state, lambda _: panels, n_resamples, random_state), canvas)


def _variogram(
    model: Analysed,
    canvas: Canvas,
    *,
    time: Any = None,
    n_bins: int = 20,
    n_resamples: int | None = None,
    random_state: Any = 0,
) -> "Figure":
    check_integer("n_bins", n_bins, 1)
    state, ordered = model._state, Ordered.of(model._state, time)
    found = envelopes.enveloped(
        state, lambda case: [envelopes.variogram(case, ordered, n_bins)], n_resamples, random_state
    )
    return draw_checks(*found, canvas)


def _subjects(model: Analysed, canvas: Canvas, *, subjects: Any = None, time: Any = None) -> "Figure":
    ordered = Ordered.of(model._state, time)
    if ordered.places.shape[1] > 1:
        raise ValueError(f"Places in {ordered.name} lie along no one axis. Give time, as one of those columns.")
    return draw_subjects(subject_curves(model._state, ordered, subjects), canvas)


def _effects(model: Analysed, canvas: Canvas, *, factor: str | None = None, confidence: float = 0.95) -> "Figure":
    check_chance("confidence", confidence)
    table, frames = model.random_effects(factor), {}
    reach = ndtri((1 + confidence) / 2) * table["se"]
    table = table.assign(lower=table["estimate"] - reach, upper=table["estimate"] + reach)
    for (name, term), own in table.groupby(["factor", "term"], sort=False):
        own = own.set_axis(list(map(label_text, own.index.get_level_values("level"))))
        frames[f"{term} of {name}, with {100 * confidence:g}% interval"] = own.sort_values("estimate", ascending=False)
    return draw_forests(frames, [0], "levels", canvas)


def _contrasts(model: Analysed, canvas: Canvas, *, factor: Names, **options: Any) -> "Figure":
    return forest(model.contrasts(factor, **options), canvas)


def _coefficients(model: Analysed, canvas: Canvas, **options: Any) -> "Figure":
    return forest(model.coef_table(**options), canvas)


def forest(table: pd.DataFrame, canvas: Canvas) -> "Figure":
    """The rows of a table of estimates, with lines at the values that it tests. An intercept would dwarf the others."""
    keys = table.index if table.index.nlevels > 1 else [(key,) for key in table.index]
    names = [f"{name} " if name not in ("contrast", "term", None) else "" for name in table.index.names]
    labels = [", ".join(_named(name, own) for name, own in zip(names, key, strict=True)) for key in keys]
    shown, axis = table.set_axis(labels), table.attrs["axis"]
    shown = shown.drop(index="Intercept", errors="ignore") if len(shown) > 1 else shown
    return draw_forests({axis["label"]: shown}, axis["nulls"], "rows", canvas, axis["is_log"])


def _named(name: str, label: Any) -> str:
    """A number means nothing without its column's name."""
    return label if isinstance(label, str) else f"{name}{label_text(label)}"


def _means(
    model: Analysed,
    canvas: Canvas,
    *,
    factor: Names | None = None,
    by: Names | None = None,
    at: Mapping[str, Any] | None = None,
    **options: Any,
) -> "Figure":
    """Along x runs the time if it is among the columns, and otherwise the last of `by`, or of `factor`."""
    state, ordered = model._state, Ordered.find(model._state)
    time = state.axis(ordered.name if ordered else None)
    if state.is_curve:
        own = {key: options.pop(key) for key in _OF_ANY_TABLE if key in options}
        if set(options.values()) - {"equal", "link", "response"} or not time:
            raise ValueError(
                "A curve's means are drawn over its time, and take factor, by, at, df and confidence alone."
            )
        asked = {key: own[key] for key in ("df", "confidence") if key in own}
        return draw_means(typical_curves(state, time, [*as_names(factor), *as_names(by)], at or {}, **asked), canvas)
    factors, strata = as_names(factor) or _usual_factors(state, time, as_names(by)), as_names(by)
    shares_a_term = any(
        {time, name} <= {v for part in term for v in part.variables} for term in state.parts for name in factors
    )
    if shares_a_term and not strata and time not in (*factors, *(at or ())):
        strata = [str(time)]
    along = time if time in (*factors, *strata) else (strata or factors)[-1]
    table, at = state.panel.table, dict(at or {})
    is_free = along in table.columns and along not in at and not _is_category(state, along)
    if is_free and len(table.levels(along)[1]) > _MOST_VISITS:
        at[along] = np.linspace(table.columns[along].min(), table.columns[along].max(), _N_POINTS)
    options = {"scale": "response" if state.scale.means else "link"} | options
    means = model.marginal_means(factors, strata or None, at=at, **options)
    strata = [*map(str, means.index.names[: means.index.nlevels - len(strata) - len(factors)]), *strata]  # any grades
    names = dict(zip([*strata, *factors], means.index.names, strict=True))
    lines = [name for name in factors if name != along] or [name for name in strata if name != along]
    panels = [name for name in strata if name != along and name not in lines]

    def labels(chosen: list[str], pattern: str) -> list[str]:
        own = [means.index.get_level_values(names[name]) for name in chosen]
        return [
            ", ".join(pattern.format(name, label_text(each[row])) for name, each in zip(chosen, own, strict=True))
            for row in range(len(means))
        ]

    x, ticks = _places(means.index.get_level_values(names[along]), along == time)
    drawn = means.reset_index(drop=True).assign(x=x, line=labels(lines, "{1}"), panel=labels(panels, "{}: {}"))
    frames = {
        str(panel): {str(line): each.sort_values("x") for line, each in own.groupby("line", sort=False)}
        for panel, own in drawn.groupby("panel", sort=False)
    }
    is_joined = along == time or pd.api.types.is_numeric_dtype(means.index.get_level_values(names[along]))
    return draw_means(
        Lines(frames, str(along), means.attrs["axis"]["label"], ", ".join(lines), ticks, is_joined), canvas
    )


def _usual_factors(state: Fitted, time: str | None, taken: list[str]) -> list[str]:
    """The time, and the category that shares a term with it, or else the first."""
    terms = [[name for part in term for name in part.variables] for term in state.parts]
    terms.sort(key=lambda term: time not in term)
    categories = [name for term in terms for name in term if name != time and _is_category(state, name)]
    names = [name for name in (*categories[:1], time) if name not in taken and any(name in term for term in terms)]
    if not names:
        raise ValueError("The fixed terms have no time or category to draw the means over. Give factor.")
    return list(map(str, names))


def _is_category(state: Fitted, name: str) -> bool:
    return any(part.is_category and part.variables == (name,) for term in state.parts for part in term)


def _places(labels: pd.Index, is_time: bool) -> tuple[np.ndarray, Any]:
    """Each row's x, and any ticks. Visits such as Week 2 and Week 12 keep their spacing."""
    codes, distinct = pd.factorize(labels)
    texts, places = list(map(label_text, distinct)), 1.0 * np.arange(len(distinct))
    if pd.api.types.is_datetime64_any_dtype(labels) or pd.api.types.is_timedelta64_dtype(labels):
        places = np.asarray((distinct - distinct[0]) / pd.Timedelta(days=1))
        texts = [str(each)[:10] for each in distinct]
    elif pd.api.types.is_numeric_dtype(labels) and not pd.api.types.is_bool_dtype(labels):
        places = distinct.to_numpy(float)
        if len(places) > 1 and np.diff(np.sort(places)).min() < np.ptp(places) / 30:
            return places[codes], None
    elif is_time and (times := times_of(texts)) and (np.diff(times.values) > 0).all():
        places = times.values
    order = np.argsort(places)
    return places[codes], (places[order], [texts[at] for at in order])


KINDS: dict[str, Callable[..., "Figure"]] = {
    "checks": _checks,
    "residuals": _residuals,
    "autocorrelation": _autocorrelation,
    "variogram": _variogram,
    "subjects": _subjects,
    "effects": _effects,
    "means": _means,
    "contrasts": _contrasts,
    "coefficients": _coefficients,
}


def draw(model: Analysed, kind: str, canvas: Canvas, options: Mapping[str, Any]) -> "Figure":
    """With its `options`, which are checked."""
    check_choice("kind", kind, KINDS)
    signature = inspect.signature(KINDS[kind])
    try:
        signature.bind(model, canvas, **options)
    except TypeError as error:
        names = [each.name for each in signature.parameters.values() if each.kind is each.KEYWORD_ONLY]
        raise ValueError(f"The plot {kind!r} takes {', '.join(names)}: {error}.") from None
    return KINDS[kind](model, canvas, **options)


def usual_picture(model: Analysed, canvas: Callable[[], Canvas], options: Mapping[str, Any]) -> "Figure":
    """The means over time, or else the subjects' curves, or else the coefficients."""
    with suppress(ValueError):
        return _means(model, canvas(), **options)
    with suppress(ValueError):
        return _subjects(model, canvas())
    return _coefficients(model, canvas(), **{key: options[key] for key in options if key in _OF_ANY_TABLE})
