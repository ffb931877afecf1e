"""What an estimator's parameters say of a curve whose parameters have fixed and random terms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np

from mixedtests.data import Design, Panel, Table, Terms
from mixedtests.data.formulas import variables_of
from mixedtests.data.parameters import check_choice
from mixedtests.limits import MAX_RANDOM_IN_ALL, check_limit
from mixedtests.models.curves.means import Mean, read_mean
from mixedtests.models.curves.terms import ParameterTerm, bar_terms, check_random, fixed_terms, parameter_terms
from mixedtests.models.engines.alternation.engine import APPROXIMATIONS, LAPLACE, CurveFit, CurveModel
from mixedtests.models.engines.alternation.layout import Layout
from mixedtests.models.engines.alternation.tangent import CurveDesign, Tangent
from mixedtests.models.interface import Fit, Model
from mixedtests.models.optimise import Advance
from mixedtests.models.specification import Linearised, RandomStructure, Specification

__all__ = ["CurveSpecification", "specify"]

_FITTED = "fitted values"  # the column in which a tangent's model finds the curve's
_TANGENT = "The test is that of the linear model which is the curve's tangent at the null fit."
_ONLY_NULL = "It needs no fit of the full model, which has none, so the estimates are the null's."


def specify(params: Mapping[str, Any]) -> Specification:
    """That of a test's parameters, which have a `mean` if the model is a curve."""
    if params.get("mean") is None and params.get("p0") is not None:
        raise ValueError("p0 starts the parameters of a curve. Give that as mean, or leave p0 out.")
    return Specification.of(params) if params.get("mean") is None else CurveSpecification.of({**params, "method": "ml"})


@dataclass(frozen=True)
class CurveSpecification(Specification):
    """`fixed` has the terms of each parameter, and the bars of `random` name parameters."""

    mean: Any = None
    p0: Any = None
    method: str = "ml"
    approximation: str = APPROXIMATIONS[0]

    is_linear = False

    @classmethod
    def of(cls, params: Mapping[str, Any]) -> Self:
        for word in ("random", "null_random"):
            check_random(params.get(word), word)
        plain = super().of(params)
        own = {key: params[key] for key in ("mean", "p0", "method", "approximation") if key in params}
        found = replace(plain, **own, null=plain.null and replace(plain.null, **own))
        check_choice("method, for a curve,", found.method, ("ml", "reml"))
        check_choice("approximation", found.approximation, APPROXIMATIONS)
        if found.family:
            raise ValueError("A curve is for a normal response. Leave family out, or transform the response.")
        if callable(found.random):
            raise ValueError(
                "A random that is a function goes with a mean that is one, and with no other option. Name the "
                'parameters that vary, as in random="(Asym | id)".'
            )
        if found.approximation == LAPLACE and (found.method == "reml" or found.errors.follows_fit):
            fault = 'method="reml"' if found.method == "reml" else "A variance that follows the fitted values"
            raise ValueError(f'{fault} is not offered with approximation="laplace". Leave one of them out.')
        return found

    def curve(self, table: Table) -> Mean:
        """The mean, on a table with these columns."""
        return read_mean(self.mean, self.p0, table)

    def fixed_columns(self, table: Table) -> list[str]:
        terms = self.terms_of_parameters(table).values()
        return [*self.curve(table).columns, *(name for each in terms for name in variables_of(table, fixed=each))] + (
            self.null.fixed_columns(table) if self.null else []
        )

    def random_columns(self, table: Table) -> list[str]:
        parameters = self.curve(table).parameters
        bars = [(each.names[1], bar) for each in self.both for bar in each.bars(table)]
        terms = [{word: own} for word, bar in bars for own in bar_terms(bar, parameters, table, word).values()]
        return [name for each in terms for name in variables_of(table, **each)]

    def plain(self, panel: Panel) -> RandomStructure:
        """The terms are those of the parameters."""
        bars, word = self.bars(panel.table), self.names[1]

        def build() -> RandomStructure:
            parameters, rows = self.curve(panel.table).parameters, _unweighted(panel)
            terms = tuple(term for bar in bars for term in parameter_terms(rows, bar, parameters, word))
            check_limit(sum(len(term.names) for term in terms), MAX_RANDOM_IN_ALL, "random terms in all", "Drop some.")
            by_size = sorted(terms, key=lambda term: -len(term.levels))
            for inner, outer in pairwise(by_size):
                if not inner.levels.is_within(outer.levels):
                    raise ValueError(
                        f"{inner.factor_name} crosses {outer.factor_name}, and the factors of a curve must be nested. "
                        f"Write {outer.factor_name}/{inner.factor_name} if they are, or give one of them fixed terms."
                    )
            if terms and not by_size[-1].levels.is_within(panel.subjects):
                raise ValueError(
                    f"groups cross {by_size[-1].factor_name}. Leave groups out, or name that factor there."
                )
            return RandomStructure(terms, panel.subjects)

        return panel.shared((CurveSpecification, repr(bars), repr(self.mean)), build)

    def fit(self, panel: Panel, advance: Advance = None) -> CurveFit:
        """To the panel's response."""
        structure, mean = self.structure(panel), self.curve(panel.table)
        errors, terms = structure.errors, [term for term in structure.terms if isinstance(term, ParameterTerm)]
        if errors and errors.terms.covariance and not all(errors.rows.series.is_within(term.levels) for term in terms):
            raise ValueError("In a curve, covariance runs within the innermost factor of random. Leave groups out.")
        mean.check(panel.table)
        layout = Layout(mean, panel.table, self._designs(panel), tuple(terms), panel.scales, panel.rows)
        if len(panel.y) <= len(layout.owners):
            raise ValueError(
                f"The {len(layout.owners)} coefficients leave no residual degrees of freedom in {len(panel.y)} rows. "
                "Choose a simpler curve, or give more data."
            )
        model = CurveModel(layout, structure.units, errors, self.method, self.approximation)
        try:
            return model.fit(panel.scaled, self.method, advance=advance)
        except ValueError as fault:  # the rows that would have shown the curve may be gone
            raise ValueError(" ".join([str(fault), *panel.of_dropped_rows])) from None

    def nested(self, panel: Panel) -> tuple[Design, Design, Model, Model]:
        """The designs are at the tangent of the full fit."""
        assert isinstance(self.null, CurveSpecification)
        pairs = list(
            zip(self.curve(panel.table).parameters, self._designs(panel), self.null._designs(panel), strict=True)
        )
        for name, own, kept in pairs:
            is_inside = np.linalg.norm(kept.basis - own.basis @ (own.basis.T @ kept.basis)) < 1e-5
            if not is_inside or not np.allclose(own.offset_at(panel.table), kept.offset_at(panel.table)):
                raise ValueError(f"The terms of {name} in null_fixed are not nested in those in fixed. Add them there.")
        fit = self.fit(panel)
        fixed, kept = fit.tangent.design(), fit.tangent.design([each for *_, each in pairs])
        return fixed, kept, fit.model, fit.model.with_fixed(kept.basis)

    def linearised(self, panel: Panel) -> Linearised:
        """At the null's fit, which the tested terms have no say in."""
        assert isinstance(self.null, CurveSpecification)
        null = self.null.fit(panel)
        table = panel.table
        table = replace(
            table, names=(*table.names, _FITTED), columns={**table.columns, _FITTED: null.tangent.values / panel.scales}
        )
        working = replace(
            panel, table=table, y=null.residuals[:, 0] / panel.scales, special=(*panel.special, _FITTED), cache={}
        )
        own: list[dict[str, Any]] = [vars(each) | {"errors": each.errors.following(_FITTED)} for each in self.both]
        full, smaller = (_AtTangent(**each, tangent=null.tangent) for each in own)

        def fits() -> tuple[Fit, Fit, Design, list[str]]:
            try:
                fit = self.fit(panel)
            except ValueError as fault:
                return null, null, null.tangent.design(), [_TANGENT, f"{_ONLY_NULL} {fault}"]
            return null, fit, fit.tangent.design(), [_TANGENT]

        return Linearised(replace(full, null=smaller), working, fits)

    def terms_of_parameters(self, table: Table) -> dict[str, Terms]:
        """The fixed ones of each."""
        return fixed_terms(self.fixed, self.curve(table).parameters, self.names[0])

    def _designs(self, panel: Panel) -> tuple[Design, ...]:
        rows = _unweighted(panel)
        found = {
            name: rows.design(terms, self.names[0]) for name, terms in self.terms_of_parameters(panel.table).items()
        }
        return tuple(found.values())


@dataclass(frozen=True)
class _AtTangent(CurveSpecification):
    """The linear model that a curve's terms make at some `tangent`."""

    tangent: Tangent | None = None

    def design(self, panel: Panel) -> CurveDesign:
        assert self.tangent
        return self.tangent.design()

    def plain(self, panel: Panel) -> RandomStructure:
        own = super().plain(panel)
        return panel.shared((Tangent, own), lambda: replace(own, terms=tuple(map(self.tangent.term, own.terms))))  # type: ignore[union-attr, arg-type]


def _unweighted(panel: Panel) -> Panel:
    """Weights apply to the curve, and not to its parameters."""
    return panel if panel.weights is None else panel.shared(_unweighted, lambda: replace(panel, weights=None, cache={}))
