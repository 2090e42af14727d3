"""The shipped search spaces, one YAML file a question."""
