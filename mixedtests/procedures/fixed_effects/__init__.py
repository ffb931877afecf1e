"""Is that fixed effect needed?"""

from mixedtests.procedures.fixed_effects.procedure import FixedEffectTest

__all__ = ["FixedEffectTest"]
