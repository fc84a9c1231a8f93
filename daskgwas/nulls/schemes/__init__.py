"""The ways of drawing from the null."""
