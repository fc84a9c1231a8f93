"""The graphs of each verb, and what their tasks do."""
