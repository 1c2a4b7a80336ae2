"""A stream to a network address."""
