"""Gesture events of `control`'s baseline, in three folds of myo-armband's and daily-activities' development people.

Those recordings lack the gestures' starts, so each gesture is joined to a recording of rest, and starts at that joint.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from benchmarks.measuring import SCRATCH, Measurement, at_least, at_most, recordings
from emg.config import Config
from emg.data.recording import Split
from emg.data.store import DataSet
from emg.decoding.model import Model
from emg.decoding.pipeline import unpacked
from emg.evaluation.control import UNLABELLED, ControlCounts, ScoredRepetition, count_events
from emg.evaluation.outcome import upper_bound
from emg.readers.preparing.prepare import prepare
from emg.runtime.decision import Rejector, Smoother
from emg.runtime.events import WAKE_S, EventFinder, Wake
from emg.runtime.stage import Chunk, run
from emg.training.trial import TrialRequest, run_trial
from tuner.spaces.loading import load_space

FOLDS, STEP_MS, LEAST_IN_TIME, MOST_FALSE, SEEDS = 3, 50, 0.8, 3, (0, 1)
_SWEPT = ("smooth_ms", "reject.threshold", "reject.hold_ms")
_PLAIN = {"smooth_ms": 0, "reject.threshold": 0, "val_every": 20, "split.folds": 1, "split.turned_share": 0}
WAYS = ("as a new wearer's", "after a user's gestures", "after those, turned in every way")
"""How daily activity is played. An adapting model that has seen no gesture knows less than one in use."""
Setting = tuple[float, float, float]


class Played(NamedTuple):
    probabilities: np.ndarray
    truth: np.ndarray
    repetitions: list[ScoredRepetition]
    fold: int = 0


def events() -> Iterator[Measurement]:
    torch.set_num_threads(1)
    data = prepare(recordings("myo-armband"), SCRATCH / "daily", background=str(recordings("daily-activities")))
    data = data.without_test_users()
    loaded = load_space("control", data, {})
    space, limit = loaded.space, loaded.settings.limits.false_events_per_min
    settings = list(itertools.product(*map(space.sweep(space.defaults()).get, _SWEPT)))
    for seed in SEEDS:
        gesturing, busy = _played(Config.model_validate(space.tree).updated(_PLAIN), data, seed)
        for row in _judged(gesturing, busy, settings, limit, data):
            yield replace(row, name=f"seed {seed}: {row.name}")


def _played(config: Config, data: DataSet, seed: int) -> tuple[list[Played], dict[str, list[Played]]]:
    """Everyone's probabilities from a model that was not trained on them: of gestures, and of activity in each way."""
    gesturing, busy = [], defaultdict(list)
    for fold in range(FOLDS):
        part = replace(_holding_out(data, fold), background=_holding_out(data.background, fold))
        *_, last = run_trial(TrialRequest(config, seed=seed), part)
        model = Model(unpacked(last.checkpoint))
        gesturing += [_gestures_between_rests(model, data, user)._replace(fold=fold) for user in part.split.val]
        for person, user in zip(part.background.split.val, part.split.val, strict=False):
            for way, found in zip(WAYS, _daily_activity(model, data, person, user), strict=True):
                busy[way].append(Played(found, np.full(len(found), data.rest), [], fold))
    return gesturing, busy


def _judged(
    gesturing: list[Played], busy: dict[str, list[Played]], settings: list[Setting], limit: float, data: DataSet
) -> Iterator[Measurement]:
    """Each fold's people are scored under the setting that is best for the other folds' people."""
    rest, fresh = data.rest, busy[WAYS[0]]

    def counts(session: Played, setting: Setting) -> ControlCounts:
        return count_events(_decided(session, setting, rest), session.truth, session.repetitions, rest, STEP_MS)

    def per_min(session: Played, setting: Setting) -> float:
        return counts(session, setting).event_measures()["false_events_per_hour"] / 60

    in_time = np.array(
        [[counts(each, own).event_measures()["events_in_time"] for each in gesturing] for own in settings]
    )
    false, chosen = np.array([[per_min(each, own) for each in fresh] for own in settings]), []
    for fold in range(FOLDS):
        users, people = ([each.fold != fold for each in group] for group in (gesturing, fresh))
        lacking = np.maximum(LEAST_IN_TIME - in_time[:, users].mean(1), 0)
        chosen.append(settings[np.lexsort([false[:, people].mean(1), lacking])[0]])
    found = sum((counts(each, chosen[each.fold]) for each in gesturing), ControlCounts()).event_measures()
    detail = f"{chosen}; " + ", ".join(f"{key} {value:.3f}" for key, value in found.items())
    yield at_least("gestures found within 700 ms", found["events_in_time"], LEAST_IN_TIME, detail)
    for way, sessions in busy.items():
        rates = [per_min(each, chosen[each.fold]) for each in sessions]
        yield at_most(f"false events a minute, {way}", np.mean(rates), MOST_FALSE, f"by person {np.round(rates, 1)}")
    for name, figure in (("mean", np.mean), ("upper bound", upper_bound)):
        yield Measurement(f"pairs within the limit, if others' {name} is", _held(false, in_time.mean(1), figure, limit))

    hours = sum(len(each.truth) for each in fresh) * STEP_MS / 3.6e6
    for gesture, name in ((each, name) for each, name in enumerate(data.description.classes) if each != rest):
        wakes, commands = np.array(
            [np.sum([_woken(each, chosen[each.fold], rest, gesture) for each in own], 0) for own in busy.values()]
        ).T
        made = sum(own.gesture == gesture for each in gesturing for own in each.repetitions)
        heard = sum(_wakes_heard(each, chosen[each.fold], rest, gesture) for each in gesturing)
        detail = f"by way, in {hours:.1f} h: {commands} and {wakes} false wakes; {heard} of {made} true ones heard"
        yield at_most(f"false events an hour, woken by {name}", commands.max() / hours, 5, detail)


def _held(false: np.ndarray, in_time: np.ndarray, figure: Callable[[list[float]], float], limit: float) -> float:
    """The share of pairs of people within `limit`, under the quickest setting at which the others' `figure` does."""
    held = []
    for pair in map(list, itertools.combinations(range(false.shape[1]), 2)):
        excess = [max(0, figure(own.tolist()) - limit) for own in np.delete(false, pair, 1)]
        held.append(false[np.lexsort([-in_time, excess])[0], pair].mean() <= limit)
    return float(np.mean(held))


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


def _daily_activity(model: Model, data: DataSet, person: str, user: str) -> Iterator[np.ndarray]:
    """The probabilities in each of the `WAYS`. Nobody recorded both, so the gestures are those of another `user`."""
    activity, gestures = (
        [part.samples(each) for each in np.flatnonzero(part.recordings["user"] == part.positions([who])[0])]
        for part, who in ((data.background, person), (data, user))
    )
    signal, order = np.concatenate(activity), np.random.default_rng(0).permutation(len(gestures))
    yield model.decide(signal).probabilities
    turned = [np.roll(piece, turn, 1) for turn, piece in enumerate(np.array_split(signal, 5 * model.channels))]
    for played in (signal, np.concatenate(turned)):
        stream = model.stream()
        stream.push(np.concatenate([gestures[each] for each in order]))
        stream.new_recording()
        yield stream.push(played).probabilities


def _decided(session: Played, setting: Setting, rest: int) -> np.ndarray:
    smooth_ms, threshold, hold_ms = setting
    smoother = Smoother(max(1, round(smooth_ms / STEP_MS)), session.probabilities.shape[1])
    return run(
        [smoother, Rejector(threshold, hold_ms, rest, STEP_MS)], Chunk(probabilities=session.probabilities)
    ).gestures


def _onsets(session: Played, setting: Setting, rest: int, wake: int) -> list[tuple[int, int]]:
    """Each event's gesture, and the window at which it was recognised."""
    decided = _decided(session, setting, rest)
    times = np.arange(len(decided)) * STEP_MS / 1000
    found = EventFinder(rest, STEP_MS, Wake(wake, WAKE_S)).find(decided, np.ones(len(decided)), times)
    return [(each.gesture, round(1000 * each.recognised_s / STEP_MS)) for each in found if each.end_s is None]


def _woken(session: Played, setting: Setting, rest: int, wake: int) -> tuple[int, int]:
    """The events of the wake gesture, and of the others."""
    gestures = [gesture for gesture, _ in _onsets(session, setting, rest, wake)]
    return gestures.count(wake), len(gestures) - gestures.count(wake)


def _wakes_heard(session: Played, setting: Setting, rest: int, wake: int) -> int:
    windows = [window for gesture, window in _onsets(session, setting, rest, wake) if gesture == wake]
    spans = [each.after_onset for each in session.repetitions if each.gesture == wake]
    return sum(any(span.start <= window < span.stop for window in windows) for span in spans)
