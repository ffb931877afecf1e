"""Where do the arms' smooth curves differ?"""

from mixedtests.procedures.curve_difference.procedure import CurveDifferenceTest

__all__ = ["CurveDifferenceTest"]
