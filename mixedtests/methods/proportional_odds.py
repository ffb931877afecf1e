"""The methods of `ProportionalOddsTest`."""

from mixedtests.methods import Description, Method

METHODS = {
    "sign_flip": Method(
        ("score",),
        "a random sign for each subject, or level of the outermost factor",
        "only that the subjects are independent",
        draws=lambda case: case.flipped(),
        words="sign flips of whole subjects (Hemerik et al. 2020)",
    ),
    "asymptotic": Method(
        ("score",),
        "chi-square",
        "random effects as the model describes them, and many rows of each grade",
        draws=lambda case: case.chi_square(),
        words="its large-sample distribution",
    ),
}
DESCRIPTION = Description(
    {"score": "the score of effects that differ between the thresholds, at the null fit"}, METHODS
)
