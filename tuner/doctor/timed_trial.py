"""One of the trials whose speed is measured: `python -m tuner.doctor.timed_trial DATA DEVICE`.

It prints its windows a second once it has warmed up, and then once for every line on its standard input. Each of
those lines gives the seconds to train for. It ends when its input closes.
"""

import sys
import time

import torch

from emg.config import Config
from emg.data.store import open_dataset
from emg.training.distributed import DistributedContext
from emg.training.trial import TrialRequest, run_trial
from tuner.execution.ray.worker import keep_freed_memory

# Enough that validating and checkpointing after each epoch take little of the time.
_STEPS_PER_EPOCH = {"cpu": 10, "cuda": 200}


def main() -> None:
    data, device = open_dataset(sys.argv[1]), sys.argv[2]
    answers, sys.stdout = sys.stdout, sys.stderr
    keep_freed_memory()
    torch.set_num_threads(1)
    windows = _STEPS_PER_EPOCH[device] * Config().batch_size
    config = Config(epoch_windows=windows, epochs=1_000_000, patience=None, val_every=50)
    reports = run_trial(TrialRequest(config), data, DistributedContext(device))

    def train_for(seconds: float) -> None:
        began, epochs = time.perf_counter(), 0
        while not epochs or time.perf_counter() - began < seconds:
            next(reports)
            epochs += 1
        print(epochs * windows / (time.perf_counter() - began), file=answers, flush=True)

    train_for(0)
    for line in sys.stdin:
        train_for(float(line))


if __name__ == "__main__":
    main()
