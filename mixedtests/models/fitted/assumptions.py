"""What the p-values of a normal model assume, and what its residuals say against that."""

from mixedtests.models.checks.series import Series
from mixedtests.models.fitted.components import Components
from mixedtests.thresholds import MANY_PER_SUBJECT

_MISLED = "That can make these p-values too small."
_SANDWICHES = {
    "sandwich": "These p-values rest on sandwich errors, which need only that {units} are independent.",
    "jackknife": "These p-values rest on jackknife sandwich errors, which need only that {units} are independent.",
    "resampling": "These p-values rest on sign flips, which need only that {units} are independent.",
    "empirical": 'The uncorrected sandwich gives too small p-values unless {units} are many. Use df="sandwich".',
}
_CROWDED = (
    "The covariance has many parameters for these subjects, which makes Satterthwaite's p-values too small. Use "
    'df="kenward_roger", which needs the default fit by REML.'
)
_TRUSTING = "These p-values trust the model: normal effects and errors, with the covariance that it describes."
_WITH_UNITS = (
    'FixedEffectTest, which compare and df="resampling" run, does not: it needs only that {units} are independent. '
    "The same goes for robust_pvalue, by {robust} errors."
)
_ONE_FIELD = "One series or field leaves no independent units, so no test can do without that."
_CROSSED = (
    "Crossed factors leave no independent units, so no test can do without that. FixedEffectTest, which compare runs, "
    "does also allow for random slopes of the tested terms."
)


def assumption_notes(state: Components, df: str, robust: str, parameters_per_subject: float) -> list[str]:
    """For tests by `df`, beside which stand those by `robust`. `parameters_per_subject` is as in `Fitted`."""
    model = state.fit.model
    units = f"the levels of {name}" if (name := state.name_of(state.panel.subjects)) else "the subjects"
    without_units = _CROSSED if model.terms else _ONE_FIELD
    other = _WITH_UNITS.format(units=units, robust=robust) if model.units else without_units
    series = Series.of(state.panel, model, state.time)
    leaving = series.dropout_notes(state.fit, state.errors.errors.terms.covariance if state.errors else None)
    if df in _SANDWICHES:
        return [_SANDWICHES[df].format(units=units), *leaving]
    residuals = series.residuals(state.fit)
    faults = {fault: f"{_MISLED} {remedy}".strip() for fault, remedy in _remedies(state, series).items()}
    crowded = [_CROWDED] if df == "satterthwaite" and parameters_per_subject > MANY_PER_SUBJECT else []
    return [f"{_TRUSTING} {other}", *crowded, *residuals.notes(**faults, skewed="Try a transformation."), *leaving]


def _remedies(state: Components, series: Series) -> dict[str, str]:
    """For each fault of the residuals, those that these data allow."""
    serial = series.serial_covariance
    named = "time" if state.fit.model.units else "groups, time"
    models = {
        "correlated": serial and f'fit with {named} and covariance="{serial}"',
        "changing": "fit with variance_by set to the visits" if series.has_few_visits else None,
        "unequal": "fit with variance or variance_by",
    }
    sandwich = 'use df="sandwich"' if state.fit.model.units else None
    found = {
        fault: ", or ".join(filter(None, [None if state.errors else model, sandwich]))
        for fault, model in models.items()
    }
    return {fault: text and f"To allow for it, {text}." for fault, text in found.items()}
