"""Reads each kind of bag as a stream, and copies it as it goes."""
