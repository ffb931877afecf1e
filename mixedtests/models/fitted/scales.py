"""A family's estimates on each of their scales."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mixedtests.arrays import Floats
from mixedtests.data import Table
from mixedtests.inference.means import Averages, Means
from mixedtests.inference.scales import Scale, Transform
from mixedtests.models.families import DISPERSION, MEAN, ZERO, Ordinal, Predictors
from mixedtests.models.families.links import LINKS, Link
from mixedtests.models.fitted.estimates import RESAMPLING
from mixedtests.models.fitted.parts import WithParts
from mixedtests.models.fitted.population import CurvedMeans, Rows, with_gradient

_ONE_PART = 'These are of {} alone, without the zero part. For the whole response, use scale="marginal".'
_LATENT = "The latent scale here has its zero at the mean of the thresholds."
_LINKS = {ZERO: LINKS["logit"], DISPERSION: LINKS["log"]}


class OnScales(WithParts):
    """The link's scale, the response's, and that of the means over all subjects."""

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
    def scale(self) -> Scale:
        response, ratio, called, of = self.panel.response, self._ratio, self.mean_name, "of"
        if self.has_grades:
            called, of = "chance of each grade", "in"
        elif self.fit.part.name == ZERO:
            called, of = self.fit.scale.replace("log odds", "chance"), "in"
        means = Transform(f"the {called} {of} {response}", self.link.mean, self.link.slope)
        ratios = Transform.power(f"{ratio}s of {response}".replace("_", " ", 1), np.e) if ratio else None
        whole = f"the mean of {response}" if self.has_zeros else ""
        return Scale(f"the {self.fit.scale} {of} {response}", means, ratios, self.link.name == "identity", whole)

    def scale_notes(self, scale: str) -> list[str]:
        if self.has_zeros and scale != "marginal":
            return [_ONE_PART.format(f"the {self.fit.family.distribution.name} part")]
        return [_LATENT] if self.has_grades and scale == "link" else []

    @property
    def is_conditional(self) -> bool:
        return bool(self.fit.model.terms)

    def on_response(self, table: pd.DataFrame) -> pd.DataFrame:
        return Transform("", self.link.mean, self.link.slope).applied(table)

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
        means = self.on_response(table)
        table = table.assign(**{self.mean_name: means["estimate"]})
        return table.assign(mean_lower=means["lower"], mean_upper=means["upper"])

    def over_population(self, averages: Averages, df: str) -> Means:
        others = {name for _, design in self.of_others.values() for used in design.variables for name in used}
        if df == RESAMPLING and self.has_zeros and (both := others.intersection(averages.grid.factors)):
            raise ValueError(
                f"{min(both)} is in another part of the model, and flips test one part at a time. For the means of the "
                'whole response use df="sandwich".'
            )
        linear, found = averages.over_rows(self.panel.multiples), dict[int, Floats]()
        for entry, share, table, bands in averages.settings():
            own = with_gradient(self.fit, self._outcomes, self.rows_at(table, bands, is_random=True))
            found[entry] = found.get(entry, 0.0) + share * np.average(own, 0, self.panel.multiples)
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
