"""A random slope, or serial correlation? The same test with AR(1) errors in both models tells the two apart."""

from dataclasses import dataclass, replace

import numpy as np

from mixedtests.data import Design, Panel
from mixedtests.data.formulas import possible_columns
from mixedtests.data.schedule import time_column
from mixedtests.methods.variance_components import METHODS
from mixedtests.models.checks.series import Series
from mixedtests.models.specification import Specification
from mixedtests.procedures.variance_components import default
from mixedtests.procedures.variance_components.choice import choose
from mixedtests.procedures.variance_components.nested import Asked, NestedCovariances
from mixedtests.resampling import Analysis, Component, Resampler, Tabulated
from mixedtests.resampling.combining import components
from mixedtests.resampling.counting import Counts

_MOST_RESAMPLES = 999  # each costs many of the main test's
_CLAIMS = {  # by whether the main test rejects at 5%, and whether this one does
    (True, True): "subjects differ in their slopes, and serial correlation does not explain that",
    (True, False): "the null's covariance is too simple, but the cause may be serial correlation and not a slope",
    (False, True): "subjects' slopes are seen to differ only once serial correlation is allowed for",
    (False, False): "nothing shows that subjects differ in their slopes, with or without serial correlation",
}


@dataclass(frozen=True, eq=False)
class BesideSerialCorrelation:
    """The companion of a test of slopes in `time` that has independent errors."""

    specified: Specification
    panel: Panel
    fixed: Design
    covariance: str
    time: str

    @classmethod
    def find(cls, specified: Specification, fixed: Design, case: NestedCovariances) -> "BesideSerialCorrelation | None":
        """If only slopes are tested, and one of them is in the variable that orders each subject's visits."""
        model, panel, series = case.model, case.panel, case.series.panel
        terms = [name.split(" | ")[0] for name in case.tested]
        if not model.is_linear or specified.errors.covariance or "Intercept" in terms:
            return None
        time = time_column(series, case.time)
        if time is None or not any(time in (term, *possible_columns(term)) for term in terms):
            return None
        subjects = series.subjects
        if model.units is None and panel.groups is None:  # among crossed factors, the series are those with the slope
            subjects = max((term.levels for term in model.terms if time in term.variables), key=len, default=subjects)
            panel = replace(panel, groups=subjects, cache={})
        covariance = Series(replace(series, subjects=subjects), case.series.times).serial_covariance
        return cls(specified, panel, fixed, covariance, time) if covariance else None

    def __call__(self, resampler: Resampler, pvalue: float) -> list[Component]:
        setting = f'covariance="{self.covariance}" and time="{self.time}"'
        try:
            found = self._test(replace(resampler, n_resamples=min(resampler.n_resamples, _MOST_RESAMPLES)))
        except ValueError as error:
            found = Tabulated(self.covariance, np.nan, np.nan)
            claim = f"These data cannot tell a slope from serial correlation, as the test with {setting} fails. {error}"
        else:
            words = _CLAIMS[pvalue <= 0.05, found.pvalue <= 0.05]
            claim = f"At the 5% level, {words}: with {setting} the p-value is {found.pvalue:.3g}."
        return [Component(self.covariance, found, claim)]

    def _test(self, resampler: Resampler) -> Tabulated:
        errors = replace(self.specified.errors, covariance=self.covariance, time=self.time)
        full, null = (replace(each, errors=errors) for each in self.specified.both)
        case, _ = choose(replace(full, null=null), self.panel, self.fixed, Asked("f", "auto", self.time))
        part, guards = METHODS[case.method].draws(case), components(default.GUARDS, case)
        analysis = Analysis(case.name, [part], case.method, "", guards=guards)
        return Tabulated(self.covariance, analysis.statistic, Counts(analysis, resampler).run()[1])
