"""Corrections in forms that other programs apply."""
