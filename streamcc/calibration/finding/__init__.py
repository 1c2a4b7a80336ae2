"""Finds a chart in a picture."""
