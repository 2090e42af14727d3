"""A model as one ONNX graph, which takes a stride of samples and a state, and gives probabilities and the next state.

The stages that it can hold are restated here in PyTorch, for a chunk of fixed length, but for `in_context`, whose own
methods are traced. `check_graph` compares the graph with the stages.
"""

import copy
import math
from typing import Any

import numpy as np
import scipy  # its slow submodules load on first use
import torch
from torch import Tensor, nn

from emg.decoding.model import Model
from emg.decoding.packaged import onnx_session
from emg.decoding.voters import Voter
from emg.errors import InputError
from emg.models.in_context import InContext
from emg.models.network import Network
from emg.packaging.checking import difference, probe_signal
from emg.packaging.members import Probabilities, exported
from emg.runtime.classification import Classifier
from emg.runtime.context_network import PROBE_MS
from emg.runtime.decision import Rejector, Smoother
from emg.runtime.filtering import LAG, Filter, OutlierReplacer, Windower
from emg.runtime.in_context import InContextClassifier
from emg.runtime.normalisation import EPSILON, FixedScaling, RunningNorm, shift_and_gain
from emg.signal.cascade import Cascade
from emg.signal.filters import SectionFilter
from emg.signal.step import Rectify

_STAGES = (
    OutlierReplacer,
    Filter,
    Windower,
    RunningNorm,
    FixedScaling,
    Classifier,
    InContextClassifier,
    Smoother,
    Rejector,
)
_STAGES_IN_WORDS = {
    "Memory": "memory of the wearer (memory.enabled)",
    "Aligner": "alignment of the band (align.enabled)",
    "Reweighter": "adaptation (adapt)",
    "SelfTrainer": "adaptation (adapt)",
}


def graph_of(model: Model) -> bytes:
    if lacking := dict.fromkeys(_beyond_a_graph(model)):
        raise InputError(f"ONNX cannot hold its {', '.join(lacking)}. Leave out --onnx, and take the wheel.")
    graph, samples = _Graph(model).eval(), torch.zeros(model.stride_samples, model.channels)
    inputs = {"samples": samples, "state": torch.zeros_like(graph(samples, None)[1])}
    return exported(graph, "network", inputs, ["probabilities", "next_state"])


def check_graph(model: Model, graph: bytes) -> float:
    """The largest difference between the `graph`'s probabilities and the model's. Refuses one that is too large."""
    session, signal, found = onnx_session(graph), probe_signal(model).astype(np.float32), []
    signal, state = signal[len(signal) % model.stride_samples :], np.zeros(session.get_inputs()[1].shape)
    for samples in signal.reshape(-1, model.stride_samples, model.channels):
        probabilities, state = session.run(None, {"samples": samples, "state": state})
        found += [probabilities] if probabilities.any() else []
    return difference(np.array(found), model.decide(signal).probabilities)


def _beyond_a_graph(model: Model) -> list[str]:
    (voters, deciding), found = model._stages(), ["calibration"] * bool(model._calibration)
    for stage in [*deciding, *(each for voter in voters for each in [*voter.stages(0), *voter.after_folds])]:
        if type(stage) not in _STAGES:
            found.append(_STAGES_IN_WORDS.get(name := type(stage).__name__, name))
    for pipeline in model._ensemble:
        preprocessor = pipeline.preprocessor
        found += [type(each).__name__ for each in pipeline.members if not isinstance(each, Network)]
        found += ["features"] * preprocessor.computes_features
        found += ["resampling by a factor that does not divide the stride"] * bool(
            preprocessor.stride % preprocessor.decimation
        )
        for step in preprocessor.built_steps():
            if not step.causal or type(step).start not in (SectionFilter.start, Rectify.start):
                found.append("zero-phase " * (not step.causal) + type(step).__name__)
    return found


class _State:
    """The graph's one vector of state, which starts as zeros. Its parts are read and written in the same order."""

    def __init__(self, vector: Tensor | None) -> None:
        self._vector, self._taken = vector, 0
        self.written: list[Tensor] = []
        self.calls = self.read(1)
        self.write(self.calls + 1)

    def read(self, *shape: int) -> Tensor:
        start, self._taken = self._taken, self._taken + math.prod(shape)
        if self._vector is None:
            return torch.zeros(shape, dtype=torch.float64)
        return self._vector[start : self._taken].reshape(shape)

    def write(self, part: Tensor) -> None:
        self.written.append(part.flatten())


class _Graph(nn.Module):
    def __init__(self, model: Model) -> None:
        super().__init__()
        voters, (smoother, _) = model._stages()
        self._voters, self._smoothed = list(voters), smoother.windows  # type: ignore[attr-defined]
        self._waits = (model.window_samples - 1) // model.stride_samples
        """The number of calls before the one that completes the first window."""
        self._end = model.window_samples - self._waits * model.stride_samples
        """How many of a call's samples its window includes."""
        members: list[Any] = [pipeline.members for pipeline in model._ensemble]
        self.networks: Any = nn.ModuleList(nn.ModuleList(map(Probabilities, own)) for own in members)

    def forward(self, samples: Tensor, vector: Tensor | None) -> tuple[Tensor, Tensor]:
        state, votes = _State(vector), []
        for voter, networks in zip(self._voters, self.networks, strict=True):
            inputs = self._window(voter, samples.double(), state).T[None]
            if isinstance(voter.classifier, InContextClassifier):
                number = state.calls - self._waits
                votes.append(_in_context(voter.classifier, networks[0].network, inputs, number, state))
            else:
                votes.append(torch.cat([network(inputs) for network in networks]).mean(0))
        windows = (state.calls + (1 - self._waits)).clamp(0, self._smoothed)
        latest = torch.where(windows > 0, torch.stack(votes).mean(0), 0).double()
        recent = torch.cat([state.read(self._smoothed, len(latest))[1:], latest[None]])
        state.write(recent)
        return (recent.sum(0) / windows.clamp(min=1)).float(), torch.cat(state.written)

    def _window(self, voter: Voter, rows: Tensor, state: _State) -> Tensor:
        """The normalised window (time, channels) that the next `rows` complete."""
        stage: Any
        for stage in voter.to_windows:
            if isinstance(stage, OutlierReplacer):
                rows = _replaced(stage, rows, state)
            elif isinstance(stage, Filter):
                step = stage.start.__self__  # type: ignore[attr-defined]
                rows = rows.abs() if isinstance(step, Rectify) else _filtered(step.cascade(), rows, state)
        length, end = voter.windowing.signal_grid.length, self._end // voter.windowing.decimation
        joined = torch.cat([state.read(length, rows.shape[1]), rows])
        state.write(joined[-length:])
        window = joined[end : end + length]
        for stage in voter.before:
            shift, gain = (
                _running(stage, rows, end, state) if isinstance(stage, RunningNorm) else _double(stage.scaling[:2])
            )
        return ((window - shift) * gain).float()


def _double(values: Any) -> Tensor:
    return torch.from_numpy(np.array(values, float))


def _in_context(
    fresh: InContextClassifier, network: InContext, window: Tensor, number: Tensor, state: _State
) -> Tensor:
    """The probabilities of the session's `window` with this `number`, which is negative until one is full.

    A graph cannot branch, so it learns from every window, and keeps what it learnt only where a probe ends.
    """
    stage: Any = copy.copy(fresh)
    stage._layers, stage._orders = network.layers(), torch.tensor(fresh._orders)
    stage.log_prior, step = torch.tensor(fresh.log_prior), fresh.windowing.windows_in(PROBE_MS)
    before = {}
    for name in fresh.learnt:
        initial = _double(getattr(fresh, name))
        before[name] = torch.where(state.calls > 0, state.read(*initial.shape), initial).float()
    vars(stage).update(before)
    descriptors, phase = stage._layers.describe(window.double()).float(), number.clamp(min=0) % (2 * step)
    latest, found = stage._learn((stage._unpaired + descriptors) / 2, 2 * step)
    after = {name: torch.where(phase == step, getattr(stage, name), value) for name, value in before.items()}
    after["_unpaired"] = torch.where(phase == 0, descriptors[0], stage._unpaired)
    for value in after.values():
        state.write(value.double())
    return stage._mixed(descriptors, torch.where(number > step, latest[:1], descriptors), found, np.zeros(1, int))[0]


def _replaced(stage: OutlierReplacer, rows: Tensor, state: _State) -> Tensor:
    wild, index = rows.abs() > _double(stage.limit), np.arange(len(rows))
    if stage.settling:
        ends = _double(np.tri(len(rows)) * (index + 1 + stage.settling)) * wild.double().amax(1)
        ends = torch.maximum(ends.amax(1), state.read(1))
        state.write((ends[-1:] - len(rows)).clamp(min=0))
        wild = wild | (_double(index) < ends)[:, None]
    joined = state.read(LAG, rows.shape[1])
    for own, is_wild in zip(rows.split(LAG), wild.split(LAG), strict=True):
        joined = torch.cat([joined, torch.where(is_wild, joined[-LAG:][: len(own)], own)])
    state.write(joined[-LAG:])
    return joined[LAG:]


def _filtered(cascade: Cascade, rows: Tensor, state: _State) -> Tensor:
    """A filter is linear in its samples and its delays, so its answers to each of them alone make its matrix."""
    if (sections := cascade.sections) is None:
        return rows
    count, impulses = len(rows), np.eye(len(rows) + 2 * len(sections))
    answers, left = scipy.signal.sosfilt(sections, impulses[:count], 0, impulses[count:].reshape(len(sections), 2, -1))
    at_first = _double(scipy.signal.sosfilt_zi(sections).reshape(-1, 1)) * rows[0]
    both = torch.cat([rows, torch.where(state.calls > 0, state.read(*at_first.shape), at_first)])
    state.write(_double(left.reshape(len(at_first), -1)) @ both)
    return _double(answers[cascade.factor - 1 :: cascade.factor]) @ both


def _running(norm: RunningNorm, frames: Tensor, end: int, state: _State) -> tuple[Tensor, Tensor]:
    """The shift and gain after `end` of the `frames`. The state holds how far the moments are from the population's."""
    frames = _replaced(norm.guard, frames, state) if norm.guard else frames
    population, keep, is_cumulative = _double(norm.population), math.exp(-1 / norm.tau), math.isinf(norm.tau)
    values, before = torch.stack([frames, frames * frames], 1) - population, state.read(*population.shape)

    def after(count: int) -> Tensor:
        ages = count - 1 - np.arange(len(frames))
        weights = (ages >= 0) * (1 if is_cumulative else (1 - keep) * keep ** ages.clip(0))
        return _double(keep**count) * before + (_double(weights)[:, None, None] * values).sum(0)

    state.write(after(len(frames)))
    seen = (state.calls * len(frames) + _double(norm.prior + end)) if is_cumulative else 1
    shift, square = population + after(end) / seen
    typical = norm.population[1] - norm.population[0] ** 2
    variance = (square - shift * shift).clamp(min=0) + _double(EPSILON * np.where(typical > 0, typical, 1))
    gain = 1 / (variance * (variance.mean() / variance) ** norm.pooling).sqrt()
    if norm.trained_scaling is None:
        return shift, gain
    usual_shift, usual_gain = shift_and_gain(norm.population, norm.population, norm.pooling)
    trained_shift, trained_gain = norm.trained_scaling
    gain = gain * _double(trained_gain / usual_gain)
    return shift - _double((usual_shift - trained_shift) * trained_gain) / gain, gain
