"""Growth charts by the LMS method."""

from mixedtests.centiles.chart import CentileChart

__all__ = ["CentileChart"]
