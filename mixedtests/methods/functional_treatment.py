"""The methods of `FunctionalTreatmentTest`."""

from typing import Any

from mixedtests.methods import Method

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
    ),
    "weak": Method(
        ("distance",),
        "the paper's limit, with covariances up to a lag",
        "correlations that die out quickly",
        draws=lambda case: case.up_to_a_lag(),
        notes=lambda case: [_TAPERED],
    ),
    "long_range": Method(
        ("distance",),
        "the same, with covariances within blocks",
        "correlations that die out",
        draws=lambda case: case.within_blocks(),
        notes=lambda case: [_TAPERED],
    ),
}
