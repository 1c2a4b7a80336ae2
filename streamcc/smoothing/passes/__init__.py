"""With hindsight: the light of a whole clip, from a first pass over it."""
