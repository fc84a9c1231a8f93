"""A scan of sets."""
