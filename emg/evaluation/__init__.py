"""Measuring a model: the scenarios in which sessions are played, the metrics, and their statistics."""
