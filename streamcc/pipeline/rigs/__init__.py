"""Several cameras that work together."""
