"""Tests whose p-values come from draws."""
