"""A table is some estimands, a hypothesis about them, and a reference distribution.

A model enters only as a `Curvature`, or `Whitened`.
"""

from collections.abc import Callable

from mixedtests.arrays import Floats
from mixedtests.inference.batched import WhitenedBatch
from mixedtests.inference.contradiction import CovarianceWarning
from mixedtests.inference.kenward_roger import KenwardRoger
from mixedtests.inference.reference import Curvature, FTest, ReferenceDistribution
from mixedtests.inference.sandwich import Empirical, Jackknife, Sandwich
from mixedtests.inference.satterthwaite import Satterthwaite
from mixedtests.inference.whitened import Whitened

Degrees = ReferenceDistribution  # its released name
DEGREES: dict[str, Callable[[Curvature], ReferenceDistribution]] = {
    "satterthwaite": Satterthwaite,
    "kenward_roger": KenwardRoger,
}
# These are also given the fixed columns, as they were before any weights.
SANDWICHES: dict[str, Callable[[Whitened, Floats], ReferenceDistribution]] = {
    "sandwich": lambda model, _: Sandwich(model),
    "jackknife": lambda model, _: Jackknife(model),
    "empirical": Empirical,
}

__all__ = [
    "DEGREES",
    "SANDWICHES",
    "CovarianceWarning",
    "Curvature",
    "Degrees",
    "FTest",
    "KenwardRoger",
    "ReferenceDistribution",
    "Satterthwaite",
    "Whitened",
    "WhitenedBatch",
]
