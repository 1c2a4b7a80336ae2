"""The control panel: a page and a JSON API for a run that is under way."""
