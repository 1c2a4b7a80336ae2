"""The demo, and the photograph that it is made from."""
