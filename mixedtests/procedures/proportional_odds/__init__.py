"""Whether a term has the same effect at every threshold of some grades."""

from mixedtests.procedures.proportional_odds.procedure import ProportionalOddsTest

__all__ = ["ProportionalOddsTest"]
