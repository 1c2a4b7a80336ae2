"""Measures how the light changed, on surfaces that are seen both before and after."""
