"""What people start: the command line, and the programs behind its commands."""
