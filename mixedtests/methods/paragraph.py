"""A result's record in sentences for a paper, from the tables that chose what ran."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from mixedtests.methods import (
    Description,
    constant_mean,
    curve_difference,
    fixed_effects,
    functional_treatment,
    goodness_of_fit,
    proportional_odds,
    reference_charts,
    variance_components,
    zero_inflation,
)
from mixedtests.report.literature import Methods, counted, listed, written

DESCRIPTIONS = {
    "ConstantMeanTest": constant_mean.DESCRIPTION,
    "CurveDifferenceTest": curve_difference.DESCRIPTION,
    "FixedEffectTest": fixed_effects.DESCRIPTION,
    "FunctionalTreatmentTest": functional_treatment.DESCRIPTION,
    "GoodnessOfFitTest": goodness_of_fit.DESCRIPTION,
    "ProportionalOddsTest": proportional_odds.DESCRIPTION,
    "ReferenceChartTest": reference_charts.DESCRIPTION,
    "VarianceComponentTest": variance_components.DESCRIPTION,
    "ZeroInflationTest": zero_inflation.DESCRIPTION,
}
_SETTINGS = {  # the parameters that say what model was tested
    "mean": "the curve {}",
    "null__mean": "the curve {}",
    "null__fixed": "the fixed terms {}",
    "null__random": "the random terms {}",
    "null__covariance": "the error covariance {}",
    "null__variance": "the error variance function {}",
    "fixed": "the fixed terms {}",
    "random": "the random terms {}",
    "family": "a {} response",
    "link": "the {} link",
    "zero_inflation": "zero inflation with the terms {}",
    "hurdle": "a hurdle with the terms {}",
    "dispersion": "a dispersion with the terms {}",
    "thresholds": "{} thresholds",
    "covariance": "the error covariance {}",
    "variance": "the error variance function {}",
    "variance_by": "an error variance for each level of {}",
    "variance_power": "an error variance that was a power of the fitted value",
    "covariance_by": "an error covariance for each level of {}",
    "weights": "the weights {}",
    "ranks": "mid-ranks in place of the response",
    "chart__distribution": "charts that were smooth in time, by the LMS method",
}
_USUAL = (None, False, "gaussian", "flexible", "0")


def of_result(record: Mapping[str, Any]) -> Methods:
    """A user's own test, which has no description, is told by its names."""
    description = _description(record)
    method, (statistic, how) = (
        description.methods.get(record["method"]),
        _words(record, record["statistic_name"], record["method"]),
    )
    data = f"{counted(record['n_observations'], 'observation')} of {counted(record['n_subjects'], 'subject')}"
    hypothesis = _uncapitalised(record["null_hypothesis"])
    sentences = [
        f"The null hypothesis was that {hypothesis}",
        f"It was tested on {data}, by {statistic}.",
        _model(record.get("parameters") or {}),
        _sides(record.get("parameters") or {}),
        f"The p-value came from {how}{_replicates(record)}.",
        _assumption(method.assumes, record.get("parameters") or {}) if method else "",
        _failures(record["n_failed"]),
        *_guards(record, description),
    ]
    return written(sentences, record.get("version"))


def of_screen(record: Mapping[str, Any], first: Any, adjustment: str) -> Methods:
    """`first` is the `Analysis` of one outcome, if any could be tested. Each row says how its p-value was found."""
    rows, parameters = [row for row in record["results"] if row["error"] is None], record["parameters"]
    within = " within each stratum" if rows and "stratum" in rows[0] else ""
    sentences = [f"We ran {counted(len(rows), 'test')}, one for each outcome{within}.", _model(parameters)]
    if first:
        statistic, how = _words(record, first.name, first.method)
        sentences += [
            f"The null hypothesis was that {_uncapitalised(first.null_hypothesis)}",
            f"The first outcome was tested by {statistic}, with a p-value from {how}.",
            "The others followed the same rules, as did any guards, which the notes name.",
        ]
    sentences.append(f"Any resampling had {parameters['n_resamples']:,} replicates (seed {record['seed']}).")
    if ways := Counter(row["pvalue_method"].replace("_", " ") for row in rows if row["pvalue_method"] != "replicates"):
        sentences.append(
            f"Beyond those, p-values were found by {listed([f'{way} ({n:,})' for way, n in ways.items()])}."
        )
    if adjustment and len({row["outcome"] for row in rows}) > 1:
        sentences.append(f"The p-values were adjusted{within} by {adjustment}.")
    return written(sentences, record["version"])


def _assumption(assumes: str, parameters: Mapping[str, Any]) -> str:
    data = "normal data" if parameters.get("family", "gaussian") == "gaussian" else "data of that family,"
    return f"That assumes {assumes.removeprefix('only ').replace('normal data', data)}."


def _uncapitalised(sentence: str) -> str:
    """One that begins with a column's name keeps that as it is."""
    return (
        sentence[0].lower() + sentence[1:]
        if sentence.partition(" ")[0] in ("The", "All", "No", "There", "Among")
        else sentence
    )


def _description(record: Mapping[str, Any]) -> Description:
    return DESCRIPTIONS.get(record["test_name"], Description({}, {}))


def _words(record: Mapping[str, Any], statistic: str, method: str) -> tuple[str, str]:
    description = _description(record)
    how = description.methods[method].words if method in description.methods else f"the method {method}"
    return description.statistics.get(statistic, f"the statistic {statistic}"), how


def _model(parameters: Mapping[str, Any]) -> str:
    given = {key: parameters[key] for key in _SETTINGS if parameters.get(key) not in _USUAL}
    if "null__mean" in given:  # the null is a model, with random terms of its own
        given.pop("random", None)
    words = [_SETTINGS[key].format(_spelt(value)) for key, value in given.items()]
    words = ["a random intercept" if each == _SETTINGS["random"].format(1) else each for each in words]
    words = [each.replace("a ordinal", "an ordinal") for each in words]
    return f"The model had {listed(words)}." if words else ""


def _spelt(value: Any) -> Any:
    if isinstance(value, Mapping):
        return listed([f"{name} ~ {_spelt(terms)}" for name, terms in value.items()])
    return listed(list(map(str, value))) if isinstance(value, list) else value


def _sides(parameters: Mapping[str, Any]) -> str:
    alternative = parameters.get("alternative")
    if alternative == "equivalence":
        return "Equivalence was shown only if two one-sided tests both rejected (Schuirmann 1987)."
    return "The test was one-sided." if alternative in ("less", "greater") else ""


def _replicates(record: Mapping[str, Any]) -> str:
    n_resamples, seed = record["n_resamples"], record.get("seed")
    if record["exact"]:
        return f", with all {n_resamples:,} distinct resamples"
    return (
        f", with {counted(n_resamples, 'resample')}{'' if seed is None else f' (seed {seed})'}" if n_resamples else ""
    )


def _failures(n_failed: int) -> str:
    return f"The {counted(n_failed, 'resample')} that failed counted as at least as extreme." if n_failed else ""


def _guards(record: Mapping[str, Any], description: Description) -> list[str]:
    """Older records name only a guard that decided."""
    decisive = record.get("decided_by")
    guards = record.get("guards") or ({decisive: ""} if decisive else {})
    words = {name: own or description.statistics.get(name, f"the guard {name}") for name, own in guards.items()}
    if not words:
        return []
    others = list(dict.fromkeys(words.values()))
    rule = (
        f"the largest of it and those of {listed(others)}"
        if others[1:]
        else f"the larger of it and that of {others[0]}"
    )
    if others[1:]:
        which = f"that of {words[decisive]}" if decisive else "that of the main test"
    else:
        which = "the latter" if decisive else "the former"
    return [f"We report {rule}, which here was {which}."]
