"""Compact nulls from plain draws, and which variants share them."""
