"""The graphs that find kinship, principal components and the dense mixed model."""
