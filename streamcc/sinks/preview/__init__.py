"""The window, and frames as a person should see them."""
