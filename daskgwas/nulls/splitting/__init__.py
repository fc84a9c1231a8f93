"""Multilevel splitting, for p-values beyond plain draws."""
