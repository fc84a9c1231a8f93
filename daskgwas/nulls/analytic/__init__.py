"""Null distributions that need no draws."""
