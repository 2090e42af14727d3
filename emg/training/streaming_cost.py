"""An estimate of the processor time that a trained model takes over one decision when it runs live.

It decides which trials may vote in an ensemble, so nothing is timed: the work is counted, and priced at about what it
takes on one idle core of a server. The same config, data and seed then cost the same under any load and on any device.
`benchmarks/decision_cost.py` sets the estimates beside real timings.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from emg.config import Config
from emg.config.catalogue import MODELS
from emg.data.store import DataSet
from emg.decoding.ensemble import Ensemble
from emg.decoding.pipeline import Pipeline
from emg.models.classic import Classic
from emg.models.fast.power_mlp import FastPowerMLP
from emg.models.in_context import InContext
from emg.models.network import Shape
from emg.models.power_lda import PowerLDA
from emg.runtime.stage import walk

# The prices of a classifier's work, in milliseconds. The other stages know their own.
_TORCH_CALL = 0.012
_MULTIPLY_ADD = 1e-7
_POWER_STATISTICS = 0.15  # which a stream computes in NumPy
_ESTIMATOR = 0.045
_STORED_VALUE = 4e-6

_LAYERS = ("linear", "conv", "lstm", "gru", "rnn_", "multi_head_attention")
_PRODUCTS = ("matmul", "mm", "bmm", "addmm", "baddbmm", "scaled_dot_product_attention")


def decision_ms(pipelines: list[Pipeline], config: Config, data: DataSet) -> float:
    """The cost of one fold's `pipelines`, which are those of `config.decoders`."""
    ensemble = Ensemble([pipelines])
    total = sum(stage.cost_ms for stage in walk([*ensemble.voting_stages(config), *ensemble.deciding_stages(config)]))
    for pipeline, decoder in zip(pipelines, config.decoders, strict=True):
        shape = Shape(*pipeline.preprocessor.input_shape, len(data.description.classes), decoder.dropout)
        for name, member in zip(decoder.members, pipeline.members, strict=True):
            total += _POWER_STATISTICS * isinstance(member, FastPowerMLP | PowerLDA)
            if isinstance(member, Classic):
                total += _classic_ms(member, shape)
            elif isinstance(member, FastPowerMLP):
                total += _MULTIPLY_ADD * sum(each.numel() for each in member.parameters())
            elif not isinstance(member, InContext):  # which is a stage, and so is priced already
                total += _network_ms(name, decoder.model_options(name), shape)
    return round(total, 3)


def _network_ms(name: str, options: dict[str, Any], shape: Shape) -> float:
    """The cost of a fresh, plain network on the CPU, wherever and in whichever form the trial trained its own."""
    with torch.random.fork_rng(devices=[]), torch.no_grad(), warnings.catch_warnings(action="ignore"):
        torch.default_generator.manual_seed(0)
        network, window = MODELS.load(name)(shape, **options).eval(), torch.randn(1, shape.channels, shape.length)
        with _TorchCost() as cost:
            network(window)
    return cost.ms


def _classic_ms(member: Classic, shape: Shape) -> float:
    window = np.random.default_rng(0).standard_normal((1, shape.channels, shape.length), np.float32)
    with _TorchCost() as cost:
        member.precomputed(window)
    return cost.ms + _fitted_ms(member.estimator, set())


def _fitted_ms(part: Any, seen: set[int]) -> float:
    """A price for each estimator within `part`, such as a forest's trees, and for each value, such as kNN's windows."""
    if id(part) in seen:
        return 0
    seen.add(id(part))
    if isinstance(part, np.ndarray) and part.dtype != object:
        return _STORED_VALUE * part.size
    if isinstance(part, list | tuple | np.ndarray):
        return sum(_fitted_ms(item, seen) for item in list(part))
    if hasattr(part, "fit") or hasattr(part, "predict"):
        return _ESTIMATOR + sum(_fitted_ms(value, seen) for value in getattr(part, "__dict__", {}).values())
    return 0


class _TorchCost(TorchFunctionMode):
    """Adds up the price of the calls to PyTorch that are made within it."""

    ms = 0.0

    def __torch_function__(self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = func(*args, **(kwargs or {}))
        if (output := next(_tensors(result), None)) is not None:
            inputs = list(_tensors([args, list((kwargs or {}).values())]))
            self.ms += _TORCH_CALL + _MULTIPLY_ADD * _multiply_adds(getattr(func, "__name__", ""), inputs, output)
        return result


def _multiply_adds(function: str, inputs: list[torch.Tensor], output: torch.Tensor) -> int:
    """A layer uses each weight once per output step. Any function that is not known counts one per output value."""
    if function.startswith(_LAYERS) and output.numel():
        steps = output.numel() // output.shape[1 if function.startswith("conv") else -1]
        return steps * sum(each.numel() for each in inputs[1:] if each.ndim > 1)
    if function.strip("_") in _PRODUCTS:
        return output.numel() * inputs[-2].shape[-1]
    return output.numel()


def _tensors(nested: Any) -> Iterator[torch.Tensor]:
    if isinstance(nested, torch.Tensor):
        yield nested
    elif isinstance(nested, list | tuple):
        for item in nested:
            yield from _tensors(item)
