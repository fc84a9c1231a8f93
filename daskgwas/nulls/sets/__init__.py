"""Nulls of a set of variants, whose residuals move together."""
