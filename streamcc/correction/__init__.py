"""Turns a light, a profile and tone curves into corrected pixels."""
