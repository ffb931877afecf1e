"""R's way in: a whole formula and a frame. These only split the formula and call the classes."""

from mixedtests.formula.comparisons import compare, comparison
from mixedtests.formula.fits import fit_formula, fit_nonlinear
from mixedtests.formula.frames import is_curve

__all__ = ["compare", "comparison", "fit_formula", "fit_nonlinear", "is_curve"]
