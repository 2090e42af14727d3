"""Adapting to a wearer without labels: to their strength, their band's placement and their own gestures."""
