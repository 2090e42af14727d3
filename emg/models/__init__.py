"""Classifiers, one architecture a file."""
