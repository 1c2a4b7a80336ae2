"""Making footage look like a reference, by the surfaces that both show."""
