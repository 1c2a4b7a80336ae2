"""Gains that are no part of the light."""
