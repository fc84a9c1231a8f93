"""The genotype store: how it is written, and how a scan reads it."""
