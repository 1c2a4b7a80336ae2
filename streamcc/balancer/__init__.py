"""Joins an estimator, a smoother and the corrector."""
