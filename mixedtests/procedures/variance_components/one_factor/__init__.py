"""The paper's case: one factor, whose terms are all correlated. It alone may use that engine."""
