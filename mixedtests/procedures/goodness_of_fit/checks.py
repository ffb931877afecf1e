"""The combinations of a goodness-of-fit test's parameters that are refused, whatever the data."""

from numbers import Integral
from typing import Any

import numpy as np

from mixedtests.data.discrete import GAUSSIAN
from mixedtests.data.parameters import check_integer, check_pair
from mixedtests.methods.goodness_of_fit import FOR_ANY_RESPONSE
from mixedtests.models import NonlinearMixedModel
from mixedtests.models.families import find_family
from mixedtests.models.specification import Specification
from mixedtests.smoothing import LocalPolynomialRegressor


def check_family(test: Any, smoother: LocalPolynomialRegressor, specified: Specification) -> None:
    """What goes with the family that is `specified`, if there is one."""
    family = find_family(vars(test))
    if smoother.family not in (GAUSSIAN, test.family):
        raise ValueError(f"The smoother has family={smoother.family!r}, which the test lacks. Set it on the test.")
    if family:
        check_pair("statistic", test.statistic, test.method, FOR_ANY_RESPONSE, " with a family")
        if any(each.random != "0" for each in specified.others):
            raise ValueError("This test has one set of random terms, the mean's. Take the bars out of the other parts.")
        if callable(test.null) or smoother.variance == "local":
            raise ValueError("With a family, null is a degree or a formula, and the family gives the variance.")


def check_curve(test: Any, smoother: LocalPolynomialRegressor) -> None:
    """What goes with a null that is a curve with random parameters."""
    check_pair("statistic", test.statistic, test.method, FOR_ANY_RESPONSE, " for a curve with random parameters")
    if test.family != GAUSSIAN or smoother.variance == "local" or smoother.p0 is not None or smoother.random != "auto":
        raise ValueError(
            "Such a null has a normal response, and says itself what varies. Leave out family, and the "
            "smoother's variance, random and p0."
        )


def check_null(test: Any, smoother: LocalPolynomialRegressor) -> None:
    """What goes with a polynomial, a formula or a function."""
    if isinstance(test.null, NonlinearMixedModel):
        raise ValueError("The null's random is a function. Give its mean, random and p0 to the test ittest.")
    if str(smoother.random) not in ("auto", str(test.random)):
        raise ValueError(
            f"The smoother has random={smoother.random!r} and the test random={test.random!r}, but both fits "
            "share one covariance. Set it on the test alone."
        )
    if smoother.p0 is not None and not np.array_equal(smoother.p0, test.p0):
        raise ValueError("Both fits share the null's parameters, so give p0 to the test alone.")
    if callable(test.null) and test.p0 is None:
        raise ValueError("A null given as a function needs p0, the start values of its parameters.")
    if not callable(test.null) and (test.p0 is not None or callable(test.random)):
        raise ValueError("p0 and a callable random need a null that is a function f(X, *theta).")
    if not (callable(test.null) or np.iterable(test.null)):
        check_integer("null, if not a formula or a function,", test.null, 0)
    if test.statistic == "rlrt" and not isinstance(test.null, Integral):
        raise ValueError('statistic="rlrt" tests a polynomial. Give null as its degree, or use "glr".')
