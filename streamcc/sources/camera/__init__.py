"""Cameras: finding them, their modes, and reading them."""
