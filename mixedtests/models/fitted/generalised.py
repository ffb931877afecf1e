"""A fitted generalised model in the user's terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mixedtests.arrays import Bools, Floats, Ints
from mixedtests.data import Design, Table, Terms
from mixedtests.data.parameters import check_choice
from mixedtests.data.subjects import Sample, label_text
from mixedtests.inference import ReferenceDistribution, Satterthwaite
from mixedtests.inference.means import Averages, Means
from mixedtests.inference.sandwich import HeavyTailedJackknife
from mixedtests.inference.scales import Scale, Transform
from mixedtests.inference.separation import InTheLimit
from mixedtests.models.checks.simulated import family_notes
from mixedtests.models.engines.laplace.fit import GeneralisedFit
from mixedtests.models.families import CUTS, DISPERSION, MEAN, ZERO, Ordinal, Predictors
from mixedtests.models.families.links import LINKS, Link
from mixedtests.models.fitted.estimates import RESAMPLING, Fitted
from mixedtests.models.fitted.population import CurvedMeans, Rows, with_gradient

DEGREES = ("asymptotic", "sandwich", "jackknife", RESAMPLING)
_TRUSTING = (
    "These p-values are for large samples, and trust the model: its family, and normal effects as it describes them."
)
_WITH_UNITS = (
    'FixedEffectTest, which compare and df="resampling" run, does not: it needs only independent subjects. The same '
    "goes for robust_pvalue, by {} errors."
)
_SANDWICH = "These p-values rest on {}, which need only independent subjects."
_ONE_PART = 'These are of {} alone, without the zero part. For the whole response, use scale="marginal".'
_LATENT = "The latent scale here has its zero at the mean of the thresholds."
_LINKS = {ZERO: LINKS["logit"], DISPERSION: LINKS["log"]}
_LEAST_TAIL = 1e-15  # a chance that can still be told from 1


@dataclass(frozen=True, eq=False)
class GeneralisedFitted(Fitted):
    """Variances and effects are on the scale of the link. `of_others` has the terms and the design of each other part."""

    fit: GeneralisedFit
    of_others: Mapping[str, tuple[Terms, Design]] = field(default_factory=dict)

    residual_name = "quantile residual"

    def chosen(self, df: str) -> str:
        check_choice("df, with a family,", df, ("auto", *DEGREES))
        return df if df != "auto" else "jackknife" if self.omits_subjects else "asymptotic"

    def reference(self, df: str) -> ReferenceDistribution:
        self.check_sound()
        plain: ReferenceDistribution
        if self.chosen(df) == "asymptotic":
            plain = Satterthwaite(self.curvature)
        elif self.chosen(df) == "jackknife" and self.fit.part.name == MEAN and not self.fit.family.span(1.0):
            plain = HeavyTailedJackknife(self.whitened)
        else:
            plain = super().reference(df)
        return InTheLimit(plain, self.fit.separation) if self.fit.separation else plain

    @cached_property
    def others(self) -> Mapping[str, "GeneralisedFitted"]:
        if self.fit.part.name != MEAN:
            return {}
        fits = self.fit.model.fits_of_others(self.fit)
        return {
            name: replace(self, fixed=terms, design=design, fit=fits[name], of_others=self._designs(but=name))  # type: ignore[arg-type]
            for name, (terms, design) in self.of_others.items()
        }

    def _designs(self, but: str = "") -> dict[str, tuple[Terms, Design]]:
        both = {self.fit.part.name: (self.fixed, self.design), **self.of_others}
        return {name: each for name, each in both.items() if name != but}

    def refit(self, sample: Sample) -> Self:
        taken = {name: (terms, design.take(sample.rows)) for name, (terms, design) in self.of_others.items()}
        return replace(super().refit(sample), of_others=taken)

    def variance_components(self) -> pd.DataFrame:
        """The family leaves the errors no variance of their own."""
        tables = [Fitted.variance_components(each)[:-1] for each in (self, *self.others.values())]
        return pd.concat([each for each in tables if len(each)] or tables[:1])

    @property
    def dispersion(self) -> float | None:
        """That of all rows, if they share one."""
        shape = self.fit.variance_parameters.shape
        return float(np.exp(shape[0, 0])) if shape.size else None

    @property
    def dispersion_unit(self) -> tuple[float, float]:
        own = self.fit.family.distribution
        if not own.limit:
            return 1e6 * (self.dispersion or 1.0), -1.0
        return (
            (float(np.mean(self.fit.trials if own.has_trials else self.fit.y)), -1.0)
            if own.narrowing > 0
            else (1.0, 1.0)
        )

    @property
    def has_grades(self) -> bool:  # type: ignore[override]
        return isinstance(self.fit.family, Ordinal)

    @property
    def grades(self) -> list[str]:
        """Their labels."""
        family = self.fit.family
        return list(self.panel.labels or map(label_text, family.grades)) if isinstance(family, Ordinal) else []

    @property
    def grade_labels(self) -> np.ndarray:
        """The same, as numbers if they are."""
        numbers = np.array(getattr(self.fit.family, "grades", ()))
        return (
            numbers if self.grades == list(map(label_text, numbers.tolist())) else np.array(self.grades, dtype=object)
        )

    def coef_of(self, name: str) -> tuple[Floats | None, list[str] | None]:
        """Those of another part, with their names."""
        if name not in self.of_others:
            return None, None
        design, separation = self.of_others[name][1], self.fit.maximum.boundary.parts.get(name)
        coef = self.fit.found.parameters[0, self.fit.objective.spans[name]]
        return separation.estimates(design.to_coef, coef) if separation else design.to_coef @ coef, list(design.names)

    @property
    def shown(self) -> Bools:
        """The thresholds have any intercept."""
        return np.array([not self.has_grades or name != "Intercept" for name in self.design.names], dtype=bool)

    @cached_property
    def thresholds(self) -> tuple[Floats, Floats]:
        """The cuts less the intercept, and their gradients in all the parameters."""
        deviance, parameters = self.fit.objective, self.fit.found.parameters
        ties, own = deviance.family.ties, deviance.spans[CUTS]  # type: ignore[attr-defined]
        gradients = np.zeros((len(ties), parameters.size))
        gradients[:, deviance.spans[MEAN]] = -self.design.to_coef[~self.shown]
        gradients[:, own] = ties * parameters[0, own]
        values = gradients @ parameters[0]
        gradients[:, own] *= 2
        of_coef, free = gradients[:, : deviance.n_coef], self.fit.maximum.boundary.free
        is_finite = np.linalg.norm(of_coef - of_coef @ free @ free.T, axis=1) < 1e-3 * np.linalg.norm(of_coef, axis=1)
        return np.where(is_finite, values, np.copysign(np.inf, values)), gradients

    def joint_covariance(self, df: str) -> Floats:
        """That of all the parameters. Unless `df` trusts the model, the coefficients have a sandwich.

        Each subject's score is then made larger by what its leverage takes, as the jackknife's is, and what the
        variances add stays the model's.
        """
        maximum, n_coef = self.fit.maximum, self.fit.objective.n_coef
        if self.chosen(df) == "asymptotic":
            return maximum.covariance
        (scores, inverse), units = self.fit.joint_scores, self.units
        shares = [units.sum((design.basis**2).sum(axis=1)) for _, design in self._designs().values()]
        room = np.maximum(1 - np.max(shares, axis=0), 0.1)[:, None] ** (1 if self.chosen(df) == "jackknife" else 0.5)
        moves = units.sum(scores) / room @ inverse
        whole, known = maximum.covariance, slice(n_coef, None)
        found = whole[:, known] @ np.linalg.pinv(whole[known, known]) @ whole[known]
        found[:n_coef, :n_coef] += moves.T @ moves
        return found

    @property
    def link(self) -> Link:
        """That of this part."""
        return _LINKS.get(self.fit.part.name, self.fit.family.link)

    @property
    def mean_name(self) -> str:
        """What the inverse of that gives."""
        names = {ZERO: "probability", DISPERSION: "dispersion"}
        return names.get(self.fit.part.name, self.fit.family.distribution.mean_name)

    @property
    def has_zeros(self) -> bool:
        """Whether this is the mean, and the zeros have a part of their own."""
        return ZERO in self.of_others and self.fit.part.name == MEAN

    @property
    def scale(self) -> Scale:
        response, ratio = self.panel.response, self._ratio
        of = " in " if self.fit.part.name == ZERO or self.has_grades else " of "
        called = (
            "chance of each grade"
            if self.has_grades
            else self.fit.scale.replace("log odds", "chance")
            if of == " in "
            else self.mean_name
        )
        means = Transform(f"the {called}{of}{response}", self.link.mean, self.link.slope)
        ratios = Transform.power(f"{ratio}s of {response}".replace("_", " ", 1), np.e) if ratio else None
        whole = f"the mean of {response}" if self.has_zeros else ""
        return Scale(f"the {self.fit.scale}{of}{response}", means, ratios, self.link.name == "identity", whole)

    def scale_notes(self, scale: str) -> list[str]:
        if self.has_zeros and scale != "marginal":
            return [_ONE_PART.format(f"the {self.fit.family.distribution.name} part")]
        return [_LATENT] if self.has_grades and scale == "link" else []

    @property
    def is_conditional(self) -> bool:
        return bool(self.fit.model.terms)

    def over_population(self, averages: Averages, df: str) -> Means:
        others = {name for _, design in self.of_others.values() for used in design.variables for name in used}
        if df == RESAMPLING and self.has_zeros and (both := others.intersection(averages.grid.factors)):
            raise ValueError(
                f"{min(both)} is in another part of the model, and flips test one part at a time. For the means of the "
                'whole response use df="sandwich".'
            )
        linear, found = averages.over_rows(), dict[int, Floats]()
        for entry, share, table, bands in averages.settings():
            own = with_gradient(self.fit, self._outcomes, self.rows_at(table, bands, is_random=True)).mean(axis=0)
            found[entry] = found.get(entry, 0.0) + share * own
        return self._curved(linear, np.array([found[entry] for entry in range(len(linear.rows))]), df)

    def grade_chances(self, averages: Averages, df: str) -> Means:
        linear = averages.means(are_rates=True)
        rows = Rows({MEAN: linear.rows @ self.design.encoder.projection}, {MEAN: linear.offsets})
        return self._curved(linear, with_gradient(self.fit, self._outcomes, rows), df)

    def rows_at(self, table: Table, bands: Mapping[str, Table] | None = None, is_random: bool = False) -> Rows:
        """New ones, with or without the columns of the effects."""
        designs = {name: design for name, (_, design) in self._designs().items()}
        random = [np.empty((table.n_rows, 0)), *(term.encode(table) for term in self.fit.model.all_terms if is_random)]
        return Rows(
            {
                name: each.encoder.columns(table, bands).matrix @ each.encoder.projection
                for name, each in designs.items()
            },
            {name: np.asarray(each.offset_at(table)) for name, each in designs.items()},
            np.hstack(random) if is_random else None,
        )

    def _outcomes(self, at: Predictors) -> Floats:
        family, name = self.fit.family, self.fit.part.name
        if isinstance(family, Ordinal):
            return family.chances(at)
        return (family.mean(at, self.fit.trials) if name == MEAN else self.link.mean(at[name]))[:, None]

    def _curved(self, linear: Means, found: Floats, df: str) -> Means:
        trusts_model, own = df == "asymptotic", self.fit.family.distribution.links[0]
        return CurvedMeans.of(
            linear,
            found,
            self.grades,
            fit=self.fit,
            link=own if self.link.is_bounded or self.has_grades else self.link,
            covariance=self.joint_covariance(df) if trusts_model or not self.fit.is_orthogonal else None,
            trusts_model=trusts_model,
        )

    @property
    def _ratio(self) -> str | None:
        return self.fit.family.scale_of(self.fit.part.name)[1]

    def with_ratios(self, table: pd.DataFrame) -> pd.DataFrame:
        names = {self._ratio: "estimate", "ratio_lower": "lower", "ratio_upper": "upper"} if self._ratio else {}
        with np.errstate(over="ignore"):
            return table.assign(**{name: np.exp(table[column]) for name, column in names.items()})

    def with_means(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.has_grades:
            return table
        means, names = (
            self.on_response(table),
            {self.mean_name: "estimate", "mean_lower": "lower", "mean_upper": "upper"},
        )
        return table.assign(**{name: means[column] for name, column in names.items()})

    @cached_property
    def family_notes(self) -> list[str]:
        """Those of the checks by simulation, and of the other parts' fits."""
        terms = " + ".join(":".join(part.label for part in term) for term in self.parts if term)
        is_overdispersed = any("overdispersed" in note for note in self.warnings)
        doubts = filter(None, (each.fit.doubt(self.panel.response) for each in self.others.values()))
        return [*doubts, *family_notes(self.fit, self.order, terms, is_overdispersed)]

    def cautions(self, df: str) -> list[str]:
        trust = f"{_TRUSTING} {_WITH_UNITS.format(self.robust)}" if self.fit.model.units else _TRUSTING
        robust = _SANDWICH.format("sign flips" if df == RESAMPLING else "sandwich errors")
        return [trust if df == "asymptotic" else robust]

    @property
    def model_words(self) -> str:
        family = self.fit.family
        kind, link = "mixed model" if self.by_factor else "regression", f"{family.link.name} link"
        if isinstance(family, Ordinal):
            return f"a cumulative-link {kind} (McCullagh 1980) with a {link} and {family.thresholds} thresholds"
        return f"a {family.name} {kind} with {'an' if link[0] == 'i' else 'a'} {link}"

    @property
    def fit_words(self) -> str:
        integral = self.fit.objective.integral
        return ", with ".join(filter(None, [super().fit_words, integral.words.format(n_nodes=integral.n_nodes)]))

    def test_words(self, df: str) -> str:
        words = super().test_words(df)
        return (
            "the model's standard errors and the normal distribution (Wald's tests)"
            if self.chosen(df) == "asymptotic"
            else words
        )

    def curve_at(self, table: Table, like: Ints | None) -> Floats:
        at = dict(self.fit.maximum.typical)
        at |= {each.fit.part.name: Fitted.curve_at(each, table, like) for each in (self, *self.others.values())}
        return self.fit.family.mean(at, float(np.mean(self.fit.trials)))

    def on_response(self, table: pd.DataFrame) -> pd.DataFrame:
        return Transform("", self.link.mean, self.link.slope).applied(table)

    @property
    def error_variance(self) -> float:
        """That on the scale of the link (Nakagawa et al. 2017), which has none for the zeros of another part."""
        if self.has_zeros:
            return np.nan
        return self.fit.family.latent_variance(float(self.observed.mean()), self.fit.maximum.typical)

    @property
    def observed(self) -> Floats:
        return self.fit.y / self.fit.trials

    @property
    def offset(self) -> float:
        return 0.0

    @property
    def fitted_values(self) -> Floats:
        return self.fit.family.mean(self.fit.maximum.conditional, self.fit.trials)

    @property
    def has_spread(self) -> bool:  # type: ignore[override]
        return not (self.has_grades or self.fit.objective.integral.is_binary)

    def cdf(self, y: Floats) -> Floats:
        return self.fit.family.cdf(self.fit.maximum.conditional, y, self.fit.trials)

    def quantiles(self, rng: np.random.Generator) -> Floats:
        """Dunn and Smyth's (1996)."""
        below, upto = self.cdf(np.nextafter(self.fit.y, -np.inf)), self.cdf(self.fit.y)
        shares = below + (upto - below) * rng.random(len(below))[np.argsort(self.order)]
        return ndtri(np.clip(shares, _LEAST_TAIL, 1 - _LEAST_TAIL))
