"""Whether the zeros need a part of their own."""

from mixedtests.procedures.zero_inflation.procedure import ZeroInflationTest

__all__ = ["ZeroInflationTest"]
