"""Linear combinations of the traits, for effects that run against the traits' correlation."""
