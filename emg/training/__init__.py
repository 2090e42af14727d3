"""The one training loop, and the trial built on it."""
