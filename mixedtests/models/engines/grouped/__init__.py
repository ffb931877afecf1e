"""The engine for one grouping factor, which reduces each subject to a few numbers and fits a batch of responses."""
