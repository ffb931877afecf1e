"""The one method of `ZeroInflationTest`."""

from mixedtests.methods import Description, Method

METHODS = {
    "bootstrap": Method(
        ("lrt",),
        "draws from the fit without a zero part",
        "that the family and the random terms are right in all but the zeros",
        draws=None,
        words="a parametric bootstrap from the null fit (Efron and Tibshirani 1993)",
    ),
}
DESCRIPTION = Description({"lrt": "the likelihood ratio of the models with and without the zero part"}, METHODS)
