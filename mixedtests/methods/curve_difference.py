"""The one method of `CurveDifferenceTest`."""

from mixedtests.methods import Description, Method

METHODS = {
    "sign_flip": Method(
        ("max_z",),
        "a random sign for each subject's share of the curves",
        "only that subjects are independent",
        draws=None,
        words="random sign flips of the subjects' contributions to the curves",
    ),
}
DESCRIPTION = Description(
    {"max_z": "the largest standardised difference, over time, between the arms' local-polynomial curves"}, METHODS
)
