"""What every numba kernel is built from: the compiler settings and a vector type."""
