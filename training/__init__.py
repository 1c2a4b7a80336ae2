"""Rebuilds the weights of the `auto` estimator: `python -m training DATA`."""
