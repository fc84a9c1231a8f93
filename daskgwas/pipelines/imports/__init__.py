"""Copying genotypes and connectomes into stores."""
