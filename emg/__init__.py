"""EMG data, models and training, usable without a cluster."""
