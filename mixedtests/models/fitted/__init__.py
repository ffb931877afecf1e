"""What the estimators share once they are fitted: estimates by name, predictions and tables."""
