"""Where trials run: Ray Tune, warm actors and TorchTrainer."""
