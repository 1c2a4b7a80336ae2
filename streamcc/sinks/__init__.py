"""Where frames go. Sinks know nothing about colour but its tags."""
