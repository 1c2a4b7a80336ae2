"""One module for each way to estimate the light from a thumbnail."""
