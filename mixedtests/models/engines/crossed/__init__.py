"""The engine for several random terms: nested, crossed or uncorrelated. Here the batch is the first axis."""
