"""Checks of what a model assumes, and the remedies that the data allow."""
