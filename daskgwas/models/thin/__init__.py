"""Fits of a block of variants on many people, as a few thin float32 products."""
