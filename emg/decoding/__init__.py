"""From windows to decisions: the fitted pipeline, the saved model and the live stream."""
