"""The engine for a mean that is any function of its parameters."""
