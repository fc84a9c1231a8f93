"""Mixed models, which make related people look unrelated to the tests."""
