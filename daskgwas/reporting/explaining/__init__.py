"""What drives an association."""
