"""Names of files and streams, reading what people write, and writing so that nothing is lost."""
