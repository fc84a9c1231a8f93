"""A scan of single variants."""
