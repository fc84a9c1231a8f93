"""Regressions that are fitted for many variants at once."""
