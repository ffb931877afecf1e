"""Families of responses."""
