"""Files and messages: reading what people have, and writing so that nothing is lost."""
