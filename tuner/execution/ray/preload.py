"""What a private Ray's workers import as soon as they start, while the driver is still getting ready."""

import gc

from emg.importing import collector_paused

with collector_paused():
    import tuner.execution.ray.trainable
    import tuner.execution.ray.worker  # noqa: F401

    gc.freeze()  # or every full collection would search all that the libraries hold
