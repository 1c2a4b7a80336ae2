"""Measures the colour of footage, and the error of estimators."""
