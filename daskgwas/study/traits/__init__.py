"""Choosing, joining and surveying traits."""
