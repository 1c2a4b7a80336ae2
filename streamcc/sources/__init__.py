"""Where frames come from. Sources know nothing about colour but its tags."""
