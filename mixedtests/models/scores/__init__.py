"""The sign-flip score test of a model's coefficients, with its guards and its intervals.

`FixedEffectTest` and the tables under `df="resampling"` both run it, so one hypothesis has one p-value.
"""
