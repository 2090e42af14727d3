"""Learnt adaptation beside the hand-built kinds: its accuracy alone and in votes, and its recovery from faults."""

import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import torch

from benchmarks.measuring import SCRATCH, Measurement, armband, recordings
from emg.config import Config, Objective, Reject
from emg.data.store import DataSet
from emg.decoding.model import Model, load_model
from emg.evaluation.metrics import balanced_accuracy, confusion, summarise_confusions
from emg.evaluation.outcome import Outcome
from emg.evaluation.predictions import Predictions, unpacked_predictions, vote
from emg.readers.preparing.prepare import prepare
from emg.training.trial import TrialRequest, run_trial
from tuner.spaces.loading import load_space

SEEDS = (0, 1)
IS_TRIMMED = {"myo-armband": False, "myo-kanoga": True, "myo-readings": True, "synapse": False, "ninapro-db1": False}
DECODERS = {
    "baseline": {},
    "in_context": {"model": "in_context"},
    "compact_cnn": {"model": "compact_cnn", "memory.enabled": False, "norm.prior_s": 2, "norm.pooling": 0.3}
    | {"adapt": 0.5},
}
"""How each differs from `auto`'s baseline."""
VOTES = (
    ("baseline",),
    ("in_context",),
    ("baseline", "in_context"),
    ("baseline", "in_context", "compact_cnn"),
)


def in_context() -> Iterator[Measurement]:
    """The objective in three folds of the development users, averaged over the scenarios and the seeds."""
    torch.set_num_threads(1)
    for name in IS_TRIMMED:
        for voters in VOTES:
            objectives = np.array([_objectives(name, voters, seed) for seed in SEEDS])
            detail = f"per scenario {objectives.mean(0).round(3)}, per seed {objectives.mean(1).round(3)}"
            yield Measurement(f"{name}: {' + '.join(voters)}", objectives.mean(), detail=detail)


def _objectives(name: str, voters: tuple[str, ...], seed: int) -> list[float]:
    sessions = vote([_predictions(name, decoder, seed) for decoder in voters])
    outcome = sum((each.outcome(Reject(), _development(name).rest) for each in sessions), Outcome())
    per_scenario = ({user: np.array(own) for user, own in users.items()} for users in outcome.scenarios.values())
    return [summarise_confusions(users, Objective())["objective"] for users in per_scenario]


@cache
def _development(name: str) -> DataSet:
    out = SCRATCH / f"{name}-for-votes"
    return prepare(recordings(name), out, skip_damaged=True, trim=IS_TRIMMED[name]).without_test_users()


@cache
def _predictions(name: str, decoder: str, seed: int) -> list[Predictions]:
    data = _development(name)
    request = TrialRequest(_config(data, decoder), seed=seed, objective=Objective(scenarios="mean"), for_ensemble=True)
    *_, last = run_trial(request, data)
    return [session for fold in last.predictions for session in unpacked_predictions(fold)]


def _config(data: DataSet, decoder: str) -> Config:
    return Config.model_validate(load_space("auto", data, {"split.folds": 3}).space.tree).updated(DECODERS[decoder])


def recovery() -> Iterator[Measurement]:
    """The balanced accuracy of myo-armband's validation users, from a minute after each fault ends."""
    torch.set_num_threads(1)
    data, rng = armband(), np.random.default_rng(0)
    daily = prepare(recordings("myo-armband"), SCRATCH / "daily", background=recordings("daily-activities")).background
    assert daily is not None
    activity = np.concatenate([daily.samples(each) for each in rng.choice(len(daily.recordings), 200)])
    activity = activity[: round(600 * data.description.rate_hz)]
    sessions = [_session(data, user, rng) for user in data.split.val]
    for decoder in ("baseline", "in_context"):
        model = _trained(data, decoder)
        for fault in ("none", "daily activity", "a dead channel", "half the strength", "the band turned"):
            scores = [_after(fault, model, *session, activity) for session in sessions]
            yield Measurement(f"{decoder} after {fault}", float(np.mean(scores)), detail=f"{len(scores)} users")


def _trained(data: DataSet, decoder: str) -> Model:
    values = {"split.folds": 1, "split.final": "validated", "window.stride_ms": 50, "val_every": 10}
    request = TrialRequest(_config(data, decoder).updated(values), final=True, share=range(0, 1))
    *_, last = run_trial(request, data)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.pt").write_bytes(last.checkpoint)
        return load_model(Path(folder, "model.pt"))


def _session(data: DataSet, user: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The user's recordings in a random order, and the gesture of each sample."""
    spans = rng.permutation(data.spans[data.recordings["user"][data.spans["recording"]] == data.users.index(user)])
    signals = [data.samples(span["recording"]).astype(float) for span in spans]
    return np.concatenate(signals), np.repeat(spans["gesture"], list(map(len, signals)))


def _after(fault: str, model: Model, signal: np.ndarray, gestures: np.ndarray, activity: np.ndarray) -> float:
    """The session is played once, then for the fault, then for a minute, and once more to be scored.

    A dead channel returns after two minutes, and daily activity ends after ten. The other two changes stay.
    """
    stream, minute = model.stream(), round(60 * model.rate_hz)
    stream.push(signal)
    if fault == "daily activity":
        stream.push(activity)
    elif fault == "a dead channel":
        stream.push(signal[: 2 * minute] * (np.arange(signal.shape[1]) != 3))
    elif fault != "none":
        signal = signal / 2 if fault == "half the strength" else np.roll(signal, 3, 1)
    stream.push(signal[-minute:])
    stream.new_recording()
    found = stream.push(signal)
    at_start, at_end = gestures[found.samples - found.samples[0]], gestures[found.samples - 1]
    pure = at_start == at_end
    return balanced_accuracy(confusion(at_end[pure], found.gestures[pure], len(model.classes)))
