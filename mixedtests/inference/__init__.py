"""Degrees of freedom and the tables that rest on them. A model enters only as a `Curvature`."""

from collections.abc import Callable

from mixedtests.inference.degrees import Curvature, Degrees, FTest
from mixedtests.inference.kenward_roger import KenwardRoger
from mixedtests.inference.satterthwaite import Satterthwaite

DEGREES: dict[str, Callable[[Curvature], Degrees]] = {"satterthwaite": Satterthwaite, "kenward_roger": KenwardRoger}

__all__ = ["DEGREES", "Curvature", "Degrees", "FTest", "KenwardRoger", "Satterthwaite"]
