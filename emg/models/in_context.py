"""A network that is trained to adapt to its wearer. Its layers are described in `emg.runtime.context_network`."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from emg.config import Count
from emg.models.network import Network, Shape
from emg.runtime.context_network import KINDS, NOTES, PROBE_MS, ContextLayers, Reading, Slots

_EMBEDDING, _CHANGE = 12, 8  # widths


class _TorchLayers(ContextLayers):
    arrays = torch

    def linear(self, name: str, inputs: Tensor) -> Tensor:
        return nn.functional.linear(inputs, self.weights[f"{name}.weight"], self.weights.get(f"{name}.bias"))

    def relu(self, inputs: Tensor) -> Tensor:
        return inputs.relu()

    def softmax(self, logits: Tensor) -> Tensor:
        return logits.transpose(0, -1).softmax(0).transpose(0, -1).contiguous()  # a short last axis is slow

    def sigmoid(self, inputs: Tensor) -> Tensor:
        return inputs.sigmoid()

    def largest(self, scores: Tensor, count: int) -> Tensor:
        return scores.topk(count).indices


class Unrolled(NamedTuple):
    """What the network gives over some sessions. All but `evidence` are under the true placement."""

    logits: Tensor
    embedding: Tensor
    """Of the windows, shaped (sessions, stretches, windows, ...)."""
    probe_logits: Tensor
    """Before any adapting, shaped (sessions, stretches · probes, gestures)."""
    evidence: Tensor
    """Shaped (placements, sessions, stretches)."""


class InContext(Network):
    """Trials train it on whole sessions, with `unrolled`, and a model runs it as a stage with a state.

    `width` is that of the hidden layers, and `slot_width` that of what it keeps of each gesture.
    """

    gains_from_bfloat16 = False

    def __init__(self, shape: Shape, *, width: Count = 64, slot_width: Count = 32) -> None:
        super().__init__(shape, width, head=False)
        size = KINDS * shape.channels
        self.first, self.second = nn.Linear(size, width), nn.Linear(width, width)
        self.notes, self.per_slot = nn.Linear(width, 1 + NOTES), nn.Linear(slot_width, 3)
        self.embedding, self.change, self.labelled = (
            nn.Linear(size, outputs, bias=False) for outputs in (_EMBEDDING, _CHANGE, slot_width)
        )
        self.content, self.measures = (nn.Linear(inputs, slot_width, bias=False) for inputs in (size + NOTES, 4))
        self.when_full = nn.Parameter(0.2 * torch.randn(shape.classes, slot_width))
        self.when_labelled = nn.Parameter(0.2 * torch.randn(slot_width))
        self.summary, self.evidence = nn.Linear(slot_width, width), nn.Linear(width + slot_width, 1, bias=False)
        self.shift, self.bias, self.move = (nn.Linear(width, outputs) for outputs in (size, width, _EMBEDDING))
        self.undoing, self.following = (nn.Parameter(torch.full([size], start)) for start in (0.5, 0.7))
        self.likeness = nn.Parameter(torch.ones(1))
        # Training sets these from its users: see `emg.training.simulated_wearers`.
        self.register_buffer("power_floor", torch.tensor(1e-12))
        self.register_buffer("is_envelope", torch.tensor(0.0))
        self.register_buffer("centre", torch.zeros(size))
        self.register_buffer("spread", torch.ones(size))
        self.register_buffer("usual", torch.zeros(shape.classes, size))
        self.register_buffer("is_active", torch.ones(shape.classes))

    def initialise(self) -> None:
        """It starts by adapting little."""
        with torch.no_grad():
            for layer in (self.shift, self.bias, self.move, self.per_slot, self.evidence):
                for weights in layer.parameters():
                    weights.mul_(0.1)

    def layers(self, labelled: Tensor | None = None) -> ContextLayers:
        return _TorchLayers(dict(self.named_parameters()) | dict(self.named_buffers()), labelled)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """Takes each window for all that is known of its wearer. Its logits include the evidence for its placement."""
        with torch.autocast(inputs.device.type, enabled=False):
            alone = self.layers().describe(inputs.float())[:, None, None]
            found = self.unrolled(alone[None], alone.new_full(alone.shape[:3], PROBE_MS / 1000), alone)
        return found.logits[:, 0, 0] + found.evidence[0], found.embedding[:, 0, 0]

    def unrolled(self, probes: Tensor, seconds: Tensor, windows: Tensor, labelled: Tensor | None = None) -> Unrolled:
        """Write each stretch's `probes`, which stand for so many `seconds`, and then classify its `windows`.

        `probes` are shaped (placements, sessions, stretches, probes, descriptor), with the true placement first. The
        slots are linear in what is written, so one masked product gives them after every stretch. `labelled` has
        each session's calibration.
        """
        layers, (stretches, count) = self.layers(None if labelled is None else labelled[:, None]), probes.shape[2:4]
        probe_logits, claims, contents = layers.write(probes.flatten(2, 3))
        claimed_s = claims.unflatten(2, (stretches, count)) * seconds[..., None]
        log_decays = layers.decay(claimed_s.detach().sum(3)).log()
        faded = log_decays.cumsum(2)
        grown = (claimed_s * (faded - log_decays).exp()[..., None, :]).flatten(2, 3).mT.contiguous()
        steps = torch.arange(stretches, device=probes.device)
        is_written = (steps.repeat_interleave(count, output_size=stretches * count) <= steps[:, None]).float()
        slot_seconds = (grown @ is_written.T).mT * (-faded).exp()
        factors = (layers.shrinkage(slot_seconds) * (-faded).exp())[..., None] * is_written[:, None]
        mixing = (grown[:, :, None] * factors).flatten(2, 3)
        slots = layers.read_slots((mixing @ contents).unflatten(2, (stretches, -1)), slot_seconds)
        evidence, summary = layers.evidence(slots)
        reading = layers.reading(evidence[0], summary[0], Slots(*(each[0] for each in slots)))
        for_each_window = Reading(*(each[:, :, None] for each in reading))
        return Unrolled(*layers.classify(windows, probes[0, :, :, -1:], for_each_window), probe_logits[0], evidence)
