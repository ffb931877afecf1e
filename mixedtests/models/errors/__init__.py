"""Models of the errors: correlation structures and variances, with the columns that they read."""
