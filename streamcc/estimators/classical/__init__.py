"""The published methods, one to a module."""
