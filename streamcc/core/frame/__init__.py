"""Arrays and PyAV frames, seen alike: where the samples lie and what they mean."""
