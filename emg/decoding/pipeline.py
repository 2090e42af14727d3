"""A pipeline: everything that was fitted on one fold, and its stored form."""

import io
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import torch

from emg.config import Config
from emg.config.catalogue import MODELS
from emg.devices import FEW_WINDOWS, one_thread
from emg.errors import InputError
from emg.fitting.adaptation import Adaptation
from emg.fitting.kinds import KINDS, stored_kind
from emg.models.classic import Classic
from emg.models.fast import fast_form
from emg.models.fast.power_mlp import FastPowerMLP
from emg.models.network import Network, Shape
from emg.models.precision import mixed_precision
from emg.runtime.classification import Classifier, soft_vote
from emg.runtime.filtering import Filter, OutlierReplacer, Windower
from emg.runtime.stage import Stage
from emg.signal.preprocessor import Preprocessor
from emg.signal.scaling import frame_guard
from emg.signal.wild import device_limit

# skops trusts scikit-learn's estimators by itself; these are the inner types that ours hold.
_TRUSTED = [
    "sklearn.tree._tree.Tree",
    "sklearn.linear_model._sgd_fast.Hinge",
    "sklearn._loss._loss.CyHalfBinomialLoss",
]
Member = Network | Classic
"""One of the classifiers that vote in a pipeline."""
Weights = dict[str, torch.Tensor]
"""A member in stored form."""
PipelineState = dict[str, Any]
"""A pipeline in stored form: tensors and plain values, which load with `weights_only`. See `Pipeline.state`."""


@dataclass(eq=False)
class Pipeline:
    """What adaptation knows of one fold's training users, and the members that were trained on them."""

    adaptation: Adaptation
    members: list[Member]
    sample_limit: np.ndarray
    """Per channel, the magnitude beyond which a recorded sample is wild."""
    limit_is_fitted: bool = True
    """Earlier releases stored none, so theirs is only that of the device."""

    @property
    def preprocessor(self) -> Preprocessor:
        return self.adaptation.preprocessor

    def windowing_stages(self, config: Config) -> list[Stage]:
        """The stages from a live signal's samples to its windows."""
        preprocessor = self.preprocessor
        stages: list[Stage] = [OutlierReplacer(self.sample_limit)]
        stages += [Filter(step.start) for step in preprocessor.built_steps()]
        if not (self.limit_is_fitted or preprocessor.features):
            stages.append(frame_guard(config.norm, self.adaptation.scaling, preprocessor))
        return [*stages, Windower(preprocessor, len(preprocessor.features))]

    def classifier(self) -> Classifier:
        return Classifier(self.probabilities, self.adaptation.classes)

    def probabilities(self, windows: np.ndarray, bfloat16: bool = False) -> np.ndarray:
        """The members' soft vote on normalised windows (batch, time, columns)."""
        inputs = self._inputs(windows)
        return soft_vote([_probabilities(member, inputs, bfloat16) for member in self.members])

    def embeddings(self, windows: np.ndarray) -> np.ndarray:
        """The first member's embeddings of normalised windows. For a classic model they are its input."""
        member = self.members[0]
        if isinstance(member, Classic):
            return member.precomputed(self._inputs(windows)).reshape(len(windows), -1)
        return _forward(member, self._inputs(windows), False)[1].numpy()

    def _inputs(self, windows: np.ndarray) -> np.ndarray:
        return windows.swapaxes(1, 2).reshape(len(windows), *self.preprocessor.input_shape)

    def state(self) -> PipelineState:
        adaptation = self.adaptation
        return {kind.stored_as: None for kind in KINDS} | {
            "front": asdict(self.preprocessor),
            "scaling": torch.from_numpy(adaptation.scaling),
            adaptation.stored_as: {name: torch.from_numpy(value) for name, value in adaptation.fitted.items()} or None,
            "sample_limit": torch.from_numpy(self.sample_limit),
            "members": [member_state(member) for member in self.members],
        }

    @classmethod
    def restored(cls, state: PipelineState, config: Config, classes: int, rest: int | None) -> "Pipeline":
        preprocessor, kind = Preprocessor(**state["front"]), stored_kind(state)
        fitted = {name: value.numpy() for name, value in (state[kind.stored_as] or {}).items()}
        members = [new_member(name, config, preprocessor, classes) for name in config.members]
        for member, saved in zip(members, state["members"], strict=True):
            restore_member(member, saved)
        adaptation = kind(preprocessor, classes, rest, state["scaling"].numpy(), fitted)
        if "sample_limit" in state:
            return cls(adaptation, members, state["sample_limit"].numpy())
        return cls(adaptation, members, device_limit(preprocessor.full_scale, preprocessor.channels), False)


def _probabilities(member: Member, inputs: np.ndarray, bfloat16: bool) -> np.ndarray:
    if isinstance(member, Classic):
        return member.probabilities(inputs)
    if isinstance(member, FastPowerMLP) and len(inputs) <= FEW_WINDOWS and member.bands.is_cpu and not bfloat16:
        odds = np.exp((logits := member.logits_of_few(inputs)) - logits.max(1, keepdims=True))
        return odds / odds.sum(1, keepdims=True)
    with one_thread() if len(inputs) <= FEW_WINDOWS else nullcontext():
        return _forward(member, inputs, bfloat16)[0].softmax(1).numpy()


def _forward(network: Network, inputs: np.ndarray, bfloat16: bool) -> list[torch.Tensor]:
    """The logits and embeddings of `inputs`, computed a chunk at a time."""
    if network.training:
        network.eval()
    device, size = network.classifier.weight.device, max(FEW_WINDOWS, network.chunk_values // inputs[0].size)
    with torch.no_grad(), mixed_precision(device.type, True, network) if bfloat16 else nullcontext():
        outputs = [network(chunk) for chunk in torch.from_numpy(inputs).to(device).split(size)]
    return [torch.cat(part).float().cpu() for part in zip(*outputs, strict=True)]


def new_member(name: str, config: Config, preprocessor: Preprocessor, classes: int) -> Member:
    """An untrained classifier of the model called `name`."""
    kind = MODELS.load(name)
    if not issubclass(kind, Network | Classic):
        raise InputError(f"model: '{name}' must subclass emg.Network or emg.Classic.")
    shape = Shape(*preprocessor.input_shape, classes, config.dropout)
    member = fast_form(kind)(shape, **config.model_options(name))
    if isinstance(member, Network):
        member.initialise()
    return member


def member_state(member: Member) -> Weights:
    if isinstance(member, Network):
        return {name: value.detach().cpu().clone() for name, value in member.state_dict().items()}
    import skops.io  # slow to import, and few trials need it

    return {"skops": torch.frombuffer(bytearray(skops.io.dumps(member.estimator)), dtype=torch.uint8)}


def restore_member(member: Member, state: Weights) -> None:
    if isinstance(member, Network):
        member.load_state_dict(state)
    else:
        import skops.io

        member.estimator = skops.io.loads(state["skops"].numpy().tobytes(), trusted=_TRUSTED)


def packed(state: Mapping[str, object]) -> bytes:
    """`state` as the bytes of a PyTorch file."""
    buffer = io.BytesIO()
    torch.save(state, buffer)
    return buffer.getvalue()


def unpacked(content: bytes) -> Any:
    """What `packed` stored, read without running any pickled code."""
    return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
