"""Colour science in float64, with no knowledge of frames."""
