"""Gesture events of `control`'s baseline, in three folds of myo-armband's and daily-activities' development people.

Those recordings lack the gestures' starts, so each gesture is joined to a recording of rest, and starts at that joint.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from benchmarks.measuring import SCRATCH, Measurement, at_most, recordings
from emg.config import Config
from emg.data.recording import Split
from emg.data.store import DataSet
from emg.decoding.model import Model
from emg.decoding.pipeline import unpacked
from emg.evaluation.control import UNLABELLED, ControlCounts, ScoredRepetition, count_events
from emg.readers.preparing.prepare import prepare
from emg.runtime.decision import Rejector, Smoother
from emg.runtime.events import WAKE_S, EventFinder, Wake
from emg.runtime.stage import Chunk, run
from emg.training.trial import TrialRequest, run_trial
from tuner.spaces.loading import load_space

FOLDS, STEP_MS, LEAST_IN_TIME = 3, 50, 0.8
SETTINGS = list(itertools.product((0, 200, 400, 600), (0, 0.5, 0.6, 0.7, 0.8, 0.9), (0, 100)))
"""Each is `smooth_ms`, `reject.threshold` and `reject.hold_ms`."""
_PLAIN = {"smooth_ms": 0, "reject.threshold": 0, "window.stride_ms": STEP_MS, "val_every": 20}


class Played(NamedTuple):
    probabilities: np.ndarray
    truth: np.ndarray
    repetitions: list[ScoredRepetition]


def events() -> Iterator[Measurement]:
    torch.set_num_threads(1)
    data = prepare(recordings("myo-armband"), SCRATCH / "daily", background=str(recordings("daily-activities")))
    data = data.without_test_users()
    config = Config.model_validate(load_space("control", data, {}).space.tree).updated(_PLAIN)
    gesturing, busy = [], []
    for fold in range(FOLDS):
        part = replace(_holding_out(data, fold), background=_holding_out(data.background, fold))
        *_, last = run_trial(TrialRequest(config.updated({"split.folds": 1, "split.turned_share": 0})), part)
        model = Model(unpacked(last.checkpoint))
        gesturing += [_gestures_between_rests(model, data, user) for user in part.split.val]
        busy += [_daily_activity(model, data.background, person, data.rest) for person in part.background.split.val]
    yield from _judged(gesturing, busy, data.description.classes, data.rest)


def _judged(gesturing: list[Played], busy: list[Played], classes: tuple[str, ...], rest: int) -> Iterator[Measurement]:
    def measures(sessions: list[Played], setting: tuple) -> dict[str, float]:
        counts = (count_events(_decided(each, setting, rest), *each[1:], rest, STEP_MS) for each in sessions)
        return sum(counts, ControlCounts()).event_measures()

    found = {setting: measures(gesturing, setting) for setting in SETTINGS}
    false = {setting: measures(busy, setting)["false_events_per_hour"] / 60 for setting in SETTINGS}
    in_time = [setting for setting in SETTINGS if found[setting]["events_in_time"] >= LEAST_IN_TIME]
    best = min(in_time, key=false.get) if in_time else max(SETTINGS, key=lambda each: found[each]["events_in_time"])
    for name, setting in (("the defaults", (600, 0.5, 0)), ("the best setting", best)):
        detail = f"{setting}; " + ", ".join(f"{key} {value:.3f}" for key, value in found[setting].items())
        each = " ".join(f"{measures([own], setting)['false_events_per_hour'] / 60:.1f}" for own in busy)
        is_met = false[setting] < 3 and setting in in_time
        label = f"false events a minute in daily activity, {name}"
        yield Measurement(label, false[setting], 3, is_met, f"by person {each}; {detail}")

    hours = sum(len(each.truth) for each in busy) * STEP_MS / 3.6e6
    for gesture in (each for each in range(len(classes)) if each != rest):
        wakes, commands = np.sum([_woken(each, best, rest, gesture) for each in busy], axis=0)
        made = sum(own.gesture == gesture for each in gesturing for own in each.repetitions)
        heard = sum(_wakes_heard(each, best, rest, gesture) for each in gesturing)
        detail = f"{wakes / hours:.0f} false wakes an hour in {hours:.1f} h; {heard} of {made} true ones heard"
        yield at_most(f"false events an hour, woken by {classes[gesture]}", commands / hours, 5, detail)


def _holding_out(data: DataSet, fold: int) -> DataSet:
    people = data.split.train + data.split.val
    held = people[fold::FOLDS]
    return replace(data, split=Split(tuple(each for each in people if each not in held), held, ()))


def _gestures_between_rests(model: Model, data: DataSet, user: str) -> Played:
    by_gesture = defaultdict(list)
    for span in data.spans[data.span_users == data.positions([user])[0]]:
        by_gesture[int(span["gesture"])].append(data.samples(span["recording"]))
    rests = itertools.cycle(by_gesture.pop(data.rest))
    made = [(gesture, signal) for gesture, signals in by_gesture.items() for signal in signals]
    order = np.random.default_rng(0).permutation(len(made))
    parts = [part for each in order for part in ((data.rest, next(rests)), made[each])]
    decisions, start, repetitions = model.decide(np.concatenate([signal for _, signal in parts])), 0, []
    ends, truth = decisions.samples, np.full(len(decisions.samples), UNLABELLED)
    for gesture, signal in parts:
        after, inside, stop = np.searchsorted(ends, [start, start + model.window_samples, start + len(signal)], "right")
        truth[inside:stop], delay_ms = gesture, 1000 * (ends[after] - start) / model.rate_hz
        repetitions.append(ScoredRepetition(gesture, slice(inside, stop), slice(after, stop), delay_ms))
        start += len(signal)
    return Played(decisions.probabilities, truth, repetitions)


def _daily_activity(model: Model, background: DataSet, person: str, rest: int) -> Played:
    own = np.flatnonzero(background.recordings["user"] == background.positions([person])[0])
    probabilities = model.decide(np.concatenate([background.samples(each) for each in own])).probabilities
    return Played(probabilities, np.full(len(probabilities), rest), [])


def _decided(session: Played, setting: tuple, rest: int) -> np.ndarray:
    smooth_ms, threshold, hold_ms = setting
    smoother = Smoother(max(1, smooth_ms // STEP_MS), session.probabilities.shape[1])
    return run(
        [smoother, Rejector(threshold, hold_ms, rest, STEP_MS)], Chunk(probabilities=session.probabilities)
    ).gestures


def _onsets(session: Played, setting: tuple, rest: int, wake: int) -> list[tuple[int, int]]:
    """Each event's gesture, and the window at which it was recognised."""
    decided = _decided(session, setting, rest)
    times = np.arange(len(decided)) * STEP_MS / 1000
    found = EventFinder(rest, STEP_MS, Wake(wake, WAKE_S)).find(decided, np.ones(len(decided)), times)
    return [(each.gesture, round(1000 * each.recognised_s / STEP_MS)) for each in found if each.end_s is None]


def _woken(session: Played, setting: tuple, rest: int, wake: int) -> tuple[int, int]:
    """The events of the wake gesture, and of the others."""
    gestures = [gesture for gesture, _ in _onsets(session, setting, rest, wake)]
    return gestures.count(wake), len(gestures) - gestures.count(wake)


def _wakes_heard(session: Played, setting: tuple, rest: int, wake: int) -> int:
    windows = [window for gesture, window in _onsets(session, setting, rest, wake) if gesture == wake]
    spans = [each.after_onset for each in session.repetitions if each.gesture == wake]
    return sum(any(span.start <= window < span.stop for window in windows) for span in spans)
