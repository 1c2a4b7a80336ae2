"""Corrections that vary across the frame: maps of gains, and a box."""
