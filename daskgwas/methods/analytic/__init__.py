"""Tests whose p-values need no draws."""
