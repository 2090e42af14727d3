"""From samples to a model's input: filters, features and normalisation."""
