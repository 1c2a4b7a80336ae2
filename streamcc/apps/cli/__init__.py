"""The command line. Heavy modules are imported inside each command, to keep `--help` quick."""
