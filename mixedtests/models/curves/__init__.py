"""A curve as the user gives it: its text, its functions, the self-starting ones, and the terms of its parameters."""
