"""Using a trained model: alignment, smoothing, scoring and streaming."""
