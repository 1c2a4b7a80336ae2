"""Runs a source, a balancer and sinks, each on its own thread."""
