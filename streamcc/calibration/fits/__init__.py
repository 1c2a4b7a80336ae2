"""The methods that turn patches into a profile."""
