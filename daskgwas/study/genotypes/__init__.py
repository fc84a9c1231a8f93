"""Choosing and filtering variants, and grouping them into sets and loci."""
