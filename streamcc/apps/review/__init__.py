"""A clip's shot list in the browser."""
