"""Fitted models side by side, where their likelihoods can be compared."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from mixedtests.arrays import Floats, Ints
from mixedtests.data.labels import factorize
from mixedtests.models.errors.nesting import check_nested
from mixedtests.models.errors.reading import read_errors
from mixedtests.models.fitted.answers import Answers
from mixedtests.models.fitted.estimates import Fitted
from mixedtests.models.fitted.tables import Analysed
from mixedtests.models.optimise import ZERO
from mixedtests.models.terms import RandomTerm, nesting
from mixedtests.subspaces import null_space

_TRUSTING = "The likelihood ratios' p-values are for large samples, and trust the models. Those of compare do not."
_BOUNDARY = (
    "Where the simpler model sets a variance to zero, the p-value is the mean of those of chi-square on df and on "
    "df - 1. For several variances that errs on the high side."
)
_UNDEFINED = (
    "Model {} lies where several parameters of model {} are at a boundary or mean nothing, so the ratio has no known "
    "distribution. Compare their aic, or test a zero part with ZeroInflationTest."
)
_OTHER_ROWS = (
    "have different responses or rows, so their likelihoods cannot be compared. Fit both to the same response, on the "
    "rows that are complete for both."
)


def compare_models(*models: Any) -> pd.DataFrame:
    """The likelihoods of some fitted models, with the ratio test of each against the one before, if they are nested.

    Nothing is refitted. Likelihoods that cannot be compared are refused: those of other rows, of a transformed
    response, of different methods, and those of REML with different fixed terms.

    Parameters
    ----------
    *models : LinearMixedModel, GeneralizedLinearMixedModel or NonlinearMixedModel
        Two or more, fitted.

    Returns
    -------
    table : DataFrame
        In the order given: `n_parameters`, `loglik`, `aic` and `bic`; and the ratio's `statistic`, `df` and `pvalue`,
        which are NaN for the first model, and where neither of two is nested in the other.

    Examples
    --------
    >>> from mixedtests import fit_formula
    >>> from mixedtests.datasets import load_sleepstudy
    >>> fits = [fit_formula(f"Reaction ~ Days + ({t} | Subject)", load_sleepstudy()) for t in ("1", "Days")]
    >>> compare_models(*fits)["statistic"].round(2).tolist()
    [nan, 42.84]
    """
    if len(models) < 2 or not all(isinstance(each, Analysed) for each in models):
        kinds = ", ".join(type(each).__name__ for each in models) or "none"
        raise ValueError(f"compare_models takes two or more fitted models; got {kinds}.")
    states = [model._state for model in models]
    sizes = [round(model.aic_ / 2 + model.loglik_) for model in models]
    figures = {name: [getattr(model, f"{name}_") for model in models] for name in ("loglik", "aic", "bic")}
    table = pd.DataFrame({"n_parameters": sizes, **figures}, pd.Index(map(_label, models), name="model"))
    tests, notes, pairs = np.full((len(models), 3), np.nan), [_TRUSTING], {}
    for before, at in pairwise(range(len(models))):
        small, large = sorted((before, at), key=sizes.__getitem__)
        pair = _Pair(states[small], states[large])
        if fault := pair.fault() or _approximations(models[before], models[at]):
            raise ValueError(f"Models {before + 1} and {at + 1} {fault}")
        gain, df = 2 * (models[large].loglik_ - models[small].loglik_), sizes[large] - sizes[small]
        limits = _limits(models[small], models[large])
        if not df or limits is None or not (pair := pair.at_one_point()).is_nested():
            notes.append(
                f"Neither of models {before + 1} and {at + 1} is a simpler case of the other. Compare their aic."
            )
        elif limits and (limits > 1 or df > 1 + pair.n_shared):
            notes.append(_UNDEFINED.format(small + 1, large + 1))
        elif gain < -1e3 * ZERO:
            notes.append(f"Model {large + 1} fits worse than a simpler one, so it missed its maximum, and has no test.")
        else:
            is_boundary = pair.adds_variances or bool(limits)
            tests[at] = max(gain, 0), df, _pvalue(gain, df, is_boundary)
            notes += [_BOUNDARY] if is_boundary else []
            pairs[at] = pair
    table[["statistic", "df", "pvalue"]] = tests
    table.attrs["notes"] = list(dict.fromkeys(notes))
    table.attrs["methods"] = [f"We compared {len(table)} models by their likelihoods, AIC and BIC."]
    for at, pair in pairs.items():  # a ratio of fixed terms is as wrong as their standard errors are
        if len(rows := pair.tested) and np.isfinite(pair.large.reference("auto").estimates(rows)).all():
            own = "asymptotic" if pair.large.fit.scale else "satterthwaite"
            Answers.of(pair.large, own).check_jointly(table, np.arange(len(table)) == at, [rows], "compare")
    return table


@dataclass(frozen=True, eq=False)
class _Pair:
    """Two fits, of which `large` has at least as many parameters."""

    small: Fitted
    large: Fitted

    def fault(self) -> str:
        """Why their likelihoods cannot be compared, if they cannot."""
        both = self.small, self.large
        methods = {each.fit.method for each in both}
        if len({len(each.panel.y) for each in both}) > 1 or not self._agree(_response):
            return _OTHER_ROWS
        if _likelihood_kind(self.small) != _likelihood_kind(self.large):
            return "have a density and a probability as their likelihoods, which cannot be compared. Use one kind."
        if not self._agree(lambda each: np.ones(len(each.panel.y)) if each.panel.trials is None else each.panel.trials):
            return "have different numbers of trials, so their likelihoods cannot be compared. Give them the same."
        if not self._agree(lambda each: each.multiples):
            return "weight their rows differently, so their likelihoods cannot be compared. Give them the same weights."
        if any(each.fit.is_exact or each.fit.doubt("") for each in both):
            return (
                "include a fit whose likelihood has no sound maximum; see its notes_. Use compare, or a simpler model."
            )
        if "vls" in methods or len(methods) > 1:
            return f'were fitted by {" and ".join(sorted(methods))}. Fit both with method="ml", or both with "reml".'
        if methods == {"reml"} and not self.at_one_point()._have_same_mean():
            return (
                "differ in their fixed terms or the coding of those, so their REML likelihoods cannot be compared. Fit "
                'both with method="ml".'
            )
        return ""

    def at_one_point(self) -> "_Pair":
        """A curve's columns can only be compared at the same values of its parameters."""
        return replace(self, small=self.small.beside(self.large, self._order))

    def is_nested(self) -> bool:
        """Whether the large model can copy the small."""
        if not self._agree(lambda each: each.panel.scales) or not self._has_mean_of_small():
            return False
        try:
            nesting(self._terms, self.large.fit.model.terms)
            self._check_errors()
        except ValueError:
            return False
        return all(name in self.large.others and pair.is_nested() for name, pair in self._others.items())

    @cached_property
    def _others(self) -> dict[str, "_Pair"]:
        """The same for each further part that the small one has."""
        return {name: _Pair(each, self.large.others.get(name, each)) for name, each in self.small.others.items()}

    @property
    def n_shared(self) -> int:
        """The parameters that the large one adds to the parts which both have."""
        models = self.small.fit.model, self.large.fit.model
        own = int(np.diff([each.n_fixed + len(each.blocks.directions) for each in models])[0])
        return own + sum(pair.n_shared for pair in self._others.values())

    @property
    def adds_variances(self) -> bool:
        """Whether the large one has more random effects."""
        has_more = sum(self.large.fit.model.blocks.sizes) > sum(len(term.columns) for term in self._terms)
        return has_more or any(pair.adds_variances for pair in self._others.values())

    @property
    def tested(self) -> Floats:
        """The contrasts of the large one that the small one lacks."""
        return null_space(self.small.design.basis[self._order].T @ self.large.design.basis, 1e-6).T

    @cached_property
    def _order(self) -> Ints:
        """The small one's rows as the large one has them. The two may have got them in different orders."""
        both = self.small, self.large
        if self._is_near(*map(_response, both)) and np.array_equal(self.small.panel.rows, self.large.panel.rows):
            return np.arange(len(self.small.panel.y))
        names = [name for name in self.small.panel.table.columns if name in self.large.panel.table.columns]
        small, large = (
            np.lexsort(
                [
                    each.panel.subjects.codes,
                    *(factorize(each.panel.table.columns[n])[0] for n in names),
                    _response(each),
                ]
            )
            for each in both
        )
        return small[np.argsort(large)]

    @cached_property
    def _terms(self) -> list[RandomTerm]:
        """The small one's, on the large one's rows, without those that its covariance takes up."""
        order, terms = self._order, self.small.fit.model.terms
        moved = [replace(term, levels=term.levels.select(order), columns=term.columns[:, order]) for term in terms]
        return [term for term in moved if not self._is_in_errors(term)]

    def _is_in_errors(self, term: RandomTerm) -> bool:
        errors = self.large.fit.model.errors
        if not errors or not term.levels.is_same(errors.rows.series) or np.ptp(self.large.panel.scales):
            return False
        if errors.terms.structure_name == "unstructured":
            return bool(np.abs(errors.rows.visits.centre(term.columns.T)).max() < 1e-9)
        is_intercept = np.ptp(term.columns, axis=1).max() < 1e-9 and not self.small.fit.model.errors
        return is_intercept and errors.terms.structure_name in ("compound", "toeplitz")

    def _check_errors(self) -> None:
        small, large = self.small.fit.model.errors, self.large.fit.model.errors
        if not small:
            return
        series = small.rows.series.select(self._order)
        if not large or (small.terms.covariance and not series.is_same(large.rows.series)):
            raise ValueError("The large model lacks the small one's errors.")
        own = read_errors(self.large.panel, small.terms, self.large.fit.model.terms)[0]
        check_nested(own.sized(large.rows.sizes) if large.terms.follows_fit else own, large)

    def _has_mean_of_small(self) -> bool:
        """An offset of one may be a term of the other."""
        offsets = (_offset(self.small)[self._order] - _offset(self.large)) * self.large.panel.scales
        columns = np.column_stack([self.small.design.basis[self._order], offsets / max(np.linalg.norm(offsets), 1e-3)])
        basis = self.large.design.basis
        return bool(np.linalg.norm(columns - basis @ (basis.T @ columns)) < 1e-5)

    def _have_same_mean(self) -> bool:
        """With the same determinant, on which the restricted likelihood depends."""
        both = self.small, self.large
        (small, first), (large, second) = (
            np.linalg.qr(each.design.basis / each.panel.scales[:, None]) for each in both
        )
        if small.shape != large.shape or not self._agree(_offset):
            return False
        sizes = [
            np.linalg.slogdet(r @ each.design.coordinates)[1] for r, each in zip((first, second), both, strict=True)
        ]
        is_same_span = np.linalg.norm(small[self._order] - large @ (large.T @ small[self._order])) < 1e-5
        return bool(is_same_span and abs(sizes[0] - sizes[1]) < 1e-6)

    def _agree(self, of_rows: Any) -> bool:
        return self._is_near(of_rows(self.small)[self._order], of_rows(self.large))

    @staticmethod
    def _is_near(first: Floats, second: Floats) -> bool:
        return np.allclose(first, second, rtol=1e-13, atol=1e-10 * np.ptp(second))


def _offset(state: Fitted) -> Floats:
    return np.zeros(len(state.panel.y)) + state.design.offset_at(state.panel.table)


def _likelihood_kind(state: Fitted) -> str:
    if state.panel.is_discrete:
        return "probability"
    return "density, with a probability of zero" if "zero" in state.others else "density"


def _response(state: Fitted) -> Floats:
    """As it was given. A normal one is kept less its offset."""
    return state.panel.y if state.panel.has_family else state.panel.y + _offset(state)


def _approximations(*models: Any) -> str:
    if len({each.approximation for each in models if each._state.is_curve and each._state.factors}) > 1:
        return "approximate their likelihoods differently. Give both the same approximation."
    nodes = {getattr(each, "n_quadrature", 1) for each in models if each._state.fit.model.all_terms}
    return "approximate their likelihoods differently. Give both the same n_quadrature." if len(nodes) > 1 else ""


def _family(model: Any) -> str:
    return getattr(model, "family", "gaussian")


def _limits(small: Any, large: Any) -> int | None:
    """How many parts of the large family must be at their limits to give the small one; `None` if nothing gives it."""
    if not (small._state.fit.scale and large._state.fit.scale):
        return None if small._state.fit.scale or large._state.fit.scale else 0
    return large._state.fit.family.limits_to(small._state.fit.family)


def _pvalue(ratio: float, df: int, is_boundary: bool) -> float:
    """Stram and Lee's (1994) mixture, which Kodde and Palm (1986) show to bound that of any boundary."""
    if ratio < ZERO:
        return 1.0
    fewer = chdtrc(df - 1, ratio) if df > 1 else 0.0
    return float((chdtrc(df, ratio) + fewer) / 2 if is_boundary else chdtrc(df, ratio))


def _label(model: Any) -> str:
    state = model._state
    fixed = state.fixed if isinstance(state.fixed, str) else " + ".join(state.design.names)
    fixed += f" with {', '.join(state.design.names)}" if state.is_curve and any(state.design.variables) else ""
    random = [
        f"({' + '.join(term.names)} | {term.factor_name})".replace("Intercept", "1") for term in state.fit.model.terms
    ]
    more = [str(state.errors.errors.terms)] if state.errors else [_family(model)] if state.fit.scale else []
    parts = {key: getattr(model, key, None) for key in ("zero_inflation", "hurdle", "dispersion")}
    more += [f"{key}: {text}" for key, text in parts.items() if text]
    more += [f"{model.thresholds} thresholds"] if getattr(model, "thresholds", "flexible") != "flexible" else []
    return "; ".join([" + ".join([fixed, *random]), *more])
