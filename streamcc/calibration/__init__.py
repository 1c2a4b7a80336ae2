"""From a picture of a 24-patch chart to a profile."""
