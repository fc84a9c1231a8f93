"""Connectome files and atlases."""
