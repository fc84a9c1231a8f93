"""Streaming a result into files."""
