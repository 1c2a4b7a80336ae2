"""The only part that remembers earlier frames. Lights are log chroma, as complex numbers."""
