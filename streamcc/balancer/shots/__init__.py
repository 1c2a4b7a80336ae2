"""A whole clip, shot by shot: what a first pass measured, and what a person made of that."""
