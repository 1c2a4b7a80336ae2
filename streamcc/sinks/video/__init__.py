"""A clip, with its sound, subtitles and tags."""
