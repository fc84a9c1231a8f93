"""Kinship and ancestry."""
