"""Whether our thin AdamW pays beside `torch.optim.AdamW`, whose fused kernel it calls.

`python -m benchmarks.optimiser` prints the processor time to make the first one, and that of a training step.
"""

import statistics
import time
from collections.abc import Callable
from functools import partial

import torch
from torch.nn import functional

from emg.config.catalogue import MODELS
from emg.models.fast import fast_form
from emg.models.network import Shape
from emg.training.optimiser import AdamW

_SHAPE, _BATCH, _LR = Shape(channels=8, length=40, classes=5), 128, 1e-3
_STEPS, _ROUNDS = {"power_mlp": 300, "mhcnn": 10}, 9


def _seconds(work: Callable[[], object], times: int = 1) -> float:
    began = time.process_time()
    for _ in range(times):
        work()
    return (time.process_time() - began) / times


def _stepper(model: str, ours: bool) -> Callable[[], None]:
    network = fast_form(MODELS.load(model))(_SHAPE)
    inputs = network.precomputed(torch.randn(_BATCH, _SHAPE.channels, _SHAPE.length))
    gestures = torch.randint(_SHAPE.classes, (_BATCH,))
    optimiser = AdamW(network.parameters(), 0.01) if ours else torch.optim.AdamW(network.parameters(), _LR, fused=True)
    update = partial(optimiser.step, _LR) if ours else optimiser.step

    def step() -> None:
        optimiser.zero_grad()
        functional.cross_entropy(network(inputs)[0], gestures).backward()
        update()

    return step


def main() -> None:
    torch.set_num_threads(1)
    weights = [torch.zeros(1, requires_grad=True)]
    ours, theirs = _seconds(lambda: AdamW(weights, 0.01)), _seconds(lambda: torch.optim.AdamW(weights, fused=True))
    print(f"the first optimiser of a process: {ours:.2f} s, and {theirs:.2f} s with PyTorch's class")
    for model, steps in _STEPS.items():
        steppers = _stepper(model, ours=True), _stepper(model, ours=False)
        rounds = [[_seconds(step, steps) for step in steppers] for _ in range(_ROUNDS)]  # in turn, to share any load
        ours, theirs = (1000 * statistics.median(times) for times in zip(*rounds, strict=True))
        print(f"a step of {model} on {_BATCH} windows: {ours:.2f} ms, and {theirs:.2f} ms with PyTorch's class")


if __name__ == "__main__":
    main()
