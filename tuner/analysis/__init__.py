"""Views that take searches and final tests alike: one against another."""
