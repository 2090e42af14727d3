"""A pipeline's members, in the forms that run without PyTorch and scikit-learn."""

import copy
import logging
import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from emg.decoding.packaged import Convolutional, Dense, OnnxNetwork
from emg.decoding.pipeline import Member
from emg.errors import InputError
from emg.models.classic import LDA, SGD, Classic
from emg.models.compact_cnn import CompactCNN
from emg.models.fast import fast_form
from emg.models.fast.power_mlp import FastPowerMLP
from emg.models.network import Network
from emg.models.power_lda import PowerLDA


def portable_member(member: Member, input_shape: tuple[int, int]) -> Callable[[np.ndarray], np.ndarray]:
    if isinstance(member, Classic):
        return _linear(member)
    if isinstance(member, FastPowerMLP):
        return Dense(_weights(nn.Linear, member.layers, member.classifier), member.parts)
    if type(member) is CompactCNN:  # so that the wheel of `auto`'s default ensemble needs no ONNX Runtime
        hidden, (embedding, offset), (weights, biases) = _weights(nn.Linear, member.head, member.classifier)
        head = Dense([hidden, (weights @ embedding, weights @ offset + biases)], None)
        return Convolutional(_weights(nn.Conv1d, member.layers), head)
    inputs, any_batch = {"inputs": torch.zeros(2, *input_shape)}, ({0: torch.export.Dim.DYNAMIC},)
    return OnnxNetwork(exported(Probabilities(member), type(member).__name__, inputs, ["probabilities"], any_batch))


def _weights(kind: type, *modules: nn.Module) -> list[tuple[np.ndarray, np.ndarray]]:
    """The weights and biases of each layer of one `kind` in the `modules`."""
    layers: list[Any] = [each for module in modules for each in module.modules() if isinstance(each, kind)]
    return [(each.weight.detach().numpy(), each.bias.detach().numpy()) for each in layers]


def _linear(member: Classic) -> Dense:
    estimator = member.estimator
    if type(member) not in (LDA, PowerLDA, SGD) or getattr(estimator, "loss", "hinge") != "hinge":
        raise InputError(
            f"its {type(member).__name__} needs scikit-learn. Of such models, a wheel can have only lda, power_lda "
            "and sgd with the hinge loss."
        )
    weights, biases = np.zeros((member.classes, estimator.coef_.shape[1])), np.full(member.classes, -np.inf)
    with_margin = estimator.classes_[-len(estimator.coef_) :]  # of two gestures, only the second has one
    biases[estimator.classes_] = 0
    weights[with_margin], biases[with_margin] = estimator.coef_, estimator.intercept_
    return Dense([(weights, biases)], member._network.parts if isinstance(member, PowerLDA) else None)


class Probabilities(nn.Module):
    """A copy of a network that can be exported, and gives probabilities."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network, kind = copy.deepcopy(network), type(network)
        # A fast form chooses its way by the size of the batch, which a graph leaves open.
        self.network.__class__ = next((plain for plain in kind.__bases__ if fast_form(plain) is kind), kind)
        for layer in self.network.modules():
            if isinstance(layer, nn.Conv1d | nn.Conv2d) and (layer.padding, layer.padding_mode) == ("same", "zeros"):
                # This pads in a step of its own. ONNX Runtime cannot pad a dilated convolution to the same length.
                layer.padding_mode = "constant"  # type: ignore[assignment]

    def forward(self, inputs: Tensor) -> Tensor:
        return self.network(inputs)[0].softmax(1)


def exported(module: nn.Module, name: str, inputs: dict[str, Tensor], outputs: list[str], shapes: Any = None) -> bytes:
    """`module` as an ONNX graph, traced with these `inputs`. Messages call it `name`."""
    try:
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # in case the exporter loads ONNX Runtime
        from onnxscript import optimizer
    except ImportError:
        raise InputError(f'exporting its {name} needs more libraries: pip install "emg-tune[onnx]".') from None
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            program: Any = torch.onnx.export(
                module.eval(),
                tuple(inputs.values()),
                input_names=list(inputs),
                output_names=outputs,
                dynamic_shapes=shapes,
                dynamo=True,
                verbose=False,
                optimize=False,  # which would drop the addition of any constant below 1e-8, such as a floor in volts²
            )
    except torch.onnx.OnnxExporterError as error:
        cause = str(error.__cause__ or error).strip().partition("\n")[0]
        raise InputError(f"PyTorch cannot export its {name} to ONNX ({cause}).") from error
    # Where a network branches on its input, PyTorch 2.8 does not fail, but keeps the branch that it saw.
    if "Draft" in str(getattr(program, "_capture_strategy", "")):
        raise InputError(f"PyTorch cannot export its {name} to ONNX (what it computes depends on its input's values).")
    for simplify in (optimizer.inline, optimizer.fold_constants, optimizer.remove_unused_nodes):
        simplify(program.model)
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # stack traces, with this machine's paths
    return program.model_proto.SerializeToString()
