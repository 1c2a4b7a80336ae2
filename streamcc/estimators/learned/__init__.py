"""The default estimator: a small network and its weights."""
