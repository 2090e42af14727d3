"""MLflow, kept equal to the records on disk."""
