"""The methods of `FunctionalTreatmentTest`."""

from typing import Any

from mixedtests.methods import Description, Method

_TAPERED = (
    "This method assumes that correlations die out over time. Where they are strong, or subjects have levels of their "
    "own, its p-value is too small."
)


def _of_permutations(case: Any) -> list[str]:
    notes = []
    if case.layout.sizes.min() < 4:
        notes.append("With fewer than 4 subjects in an arm, unequal variances can make the p-value too small.")
    if case.layout.is_partial and case.effect != "main":
        notes.append("The p-value is the larger of the permutations' and that of an approximate F test.")
    return notes


METHODS = {
    "permutation": Method(
        ("distance", "omnibus"),
        "subjects reassigned to the arms",
        "only that subjects are independent",
        draws=lambda case: case.relabelled(),
        notes=_of_permutations,
        words="permutations of whole subjects between the arms",
    ),
    "weak": Method(
        ("distance",),
        "the paper's limit, with covariances up to a lag",
        "correlations that die out quickly",
        draws=lambda case: case.up_to_a_lag(),
        notes=lambda case: [_TAPERED],
        words="its normal limit under weak dependence (Wang et al. 2010)",
    ),
    "long_range": Method(
        ("distance",),
        "the same, with covariances within blocks",
        "correlations that die out",
        draws=lambda case: case.within_blocks(),
        notes=lambda case: [_TAPERED],
        words="its normal limit under long-range dependence (Wang et al. 2010)",
    ),
}
_OF_ONE_EFFECT = {  # what stands in for permutations, for the main effect and for that of time
    "welch": Method((), "", "independent subjects with normal averages", None, words="Welch's F test (Welch 1951)"),
    "sign_flip": Method((), "", "only that subjects are independent", None, words="sign flips of whole subjects"),
}
DESCRIPTION = Description(
    {
        "simple": "the squared distance between the arms' mean curves (Wang et al. 2010)",
        "main": "the differences between the arms' averages over time",
        "interaction": "the squared distance between the arms' centred mean curves (Wang et al. 2010)",
        "time": "the squared distance of the average curve from its own mean (Wang et al. 2010)",
        "omnibus": "the strongest of the distances between the arms' raw, centred and whitened curves",
    },
    METHODS | _OF_ONE_EFFECT,
)
