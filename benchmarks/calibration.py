"""One labelled repetition against the stranger's model and LDA, on development users whom the model never saw.

A `power_mlp` like the baseline of `auto` is trained on half of a cohort's development users. The constants of
calibration were chosen on that half. Users of the other half are scored, on one window in 200 ms.
"""

import shutil
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from benchmarks.measuring import SCRATCH, Measurement, armband, at_least, at_most, recordings
from emg.adaptation.calibration.templates import descriptors_of
from emg.adaptation.memory.descriptors import describe
from emg.config import SCENARIOS, Config
from emg.data.recording import Split
from emg.data.store import DataSet
from emg.data.windows import Selection, labelled_windows
from emg.decoding.ensemble import Ensemble
from emg.decoding.model import Model
from emg.decoding.pipeline import unpacked
from emg.decoding.repetitions import Recordings, repetitions_of
from emg.evaluation.metrics import balanced_accuracy, confusion
from emg.evaluation.scoring import decide
from emg.evaluation.sessions import Part
from emg.readers.preparing.prepare import prepare
from emg.signal.input_cache import InputCache, gather_windows
from emg.training.trial import TrialRequest, run_trial

CONFIG = Config(
    model="power_mlp",
    window={"rest_thinning": "balanced"},
    memory={"enabled": True},
    norm={"kind": "running", "prior_s": 10, "pooling": 0.5},
    align={"enabled": True},
    adapt=0.3,
    smooth_ms=100,
    augment={"rotation": 0.5, "gain": 0.3},
    lr=5e-3,
    schedule="one_cycle",
    batch_size=128,
    epochs=1,
    epoch_windows=100_000,
    val_every=50,
)
STEP, LONGEST_S, MOST_USERS = 20, 5, 10
Case = tuple[str, str, str]
"""The session (`same` or `later`), the band (`as worn` or `turned`) and the scenario."""
Scores = dict[str, dict[Case, dict[str, float]]]


def calibration() -> Iterator[Measurement]:
    for name in ("myo-readings", "myo-readings-later"):
        shutil.copytree(recordings(name), SCRATCH / "both", dirs_exist_ok=True, copy_function=shutil.copyfile)
    yield from cohort(armband(), 0.9)
    yield from cohort(prepare(recordings("myo-kanoga"), SCRATCH / "myo-kanoga", trim=True), 0.9)
    yield from cohort(prepare(SCRATCH / "both", SCRATCH / "two-sessions", skip_damaged=True), 0.72)


def cohort(data: DataSet, target: float) -> Iterator[Measurement]:
    data, name = data.without_test_users(), data.description.name
    users = data.split.train + data.split.val
    *_, report = run_trial(TrialRequest(CONFIG), replace(data, split=Split(users[1::2], users[:1], ())))
    model, held_out = Model(unpacked(report.checkpoint)), users[::2][:MOST_USERS]
    scores: Scores = defaultdict(lambda: defaultdict(dict))
    seconds = [_score(model, data, user, 1 + 7 * index % 15, scores) for index, user in enumerate(held_out)]
    yield at_most(f"{name}: calibrating, processor s", max(seconds), 2)

    objectives = {kind: {case: _objective(own) for case, own in cases.items()} for kind, cases in scores.items()}
    for case, own in objectives["calibrated"].items():
        stranger, counted = objectives["stranger"][case], len(scores["stranger"][case])
        row, detail = f"{name}: {', '.join(case)}", f"{counted} users; a stranger's model {stranger:.3f}"
        least = stranger - 0.01
        if case[1:] == ("as worn", "shuffled"):
            lda, one = objectives["lda"][case], objectives["one gesture"][case]
            least = max(target, lda) if case[0] == "same" else stranger + 0.05
            detail += f", LDA {lda:.3f}, one gesture {one:.3f}"
        yield at_least(row, own, round(least, 3), detail)

    case = ("same", "as worn", "shuffled")
    gains = {user: own - scores["stranger"][case][user] for user, own in scores["calibrated"][case].items()}
    advised = sorted(gains, key=scores["confidence"][case].__getitem__)[: round(len(gains) / 4)]
    share = sum(gains[user] for user in advised) / sum(gains.values())
    yield at_least(f"{name}: share of the gain, least confident quarter", share, 0.4, f"{len(advised)} of {len(gains)}")


def _score(model: Model, data: DataSet, user: str, turn: int, scores: Scores) -> float:
    """Add one user's figures to `scores`, and return how long calibrating took."""
    own, sessions = data.span_users == data.users.index(user), data.recordings["session"][data.spans["recording"]]
    first_session, shown, withheld = sessions[own].min(), {}, np.zeros(len(own), bool)
    for index in np.flatnonzero(sessions == first_session):
        recording, start, stop, gesture, *_ = data.spans[index].tolist()
        if model.classes[gesture] not in shown:
            shown[model.classes[gesture]] = data.samples(recording)[start:stop][: round(LONGEST_S * model.rate_hz)]
            withheld[index] = True
    began = time.process_time()
    ensemble = _calibrated(model, shown)
    seconds = time.process_time() - began
    one = _calibrated(model, {"flexion": shown["flexion"]})

    preprocessor, selection = ensemble.first.preprocessor, Selection(own & ~withheld)
    floor = float(ensemble.calibration.templates.power_floor)
    repetitions = repetitions_of(shown, model.classes, data.rest, preprocessor)
    windows = [
        gather_windows(each.signal, each.windows * preprocessor.stride, preprocessor.length) for each in repetitions
    ]
    lda = LinearDiscriminantAnalysis("lsqr", "auto", np.full(len(windows), 1 / len(windows)))
    lda.fit(describe(np.concatenate(windows), floor), [each.gesture for each in repetitions for _ in each.windows])

    caches = {ensemble.first: InputCache(data, preprocessor)}
    labelled = labelled_windows(data, CONFIG.window, preprocessor.grid, selection)
    part = Part(ensemble, caches, labelled, CONFIG.window, selection, 0, dict.fromkeys(SCENARIOS, STEP))
    for band, placement in (("as worn", 0), ("turned", turn)):
        for scenarios in replace(part, withheld=withheld, simulated_placements={user: placement}).sessions([CONFIG]):
            for session in scenarios:
                case = ("same" if session.number == first_session else "later", band, session.scenario)
                kinds, decided = {"stranger": model._ensemble, "calibrated": ensemble}, {}
                if case[1:] == ("as worn", "shuffled"):
                    kinds["one gesture"] = one
                    decided["lda"] = lda.predict(descriptors_of(session.playback, preprocessor, floor))
                played = decide([[replace(session, ensemble=each) for each in kinds.values()]], [CONFIG])
                decisions = {kind: found for kind, (*_, found) in zip(kinds, played, strict=True)}
                for kind, gestures in (decided | {kind: each.gestures for kind, each in decisions.items()}).items():
                    counts = confusion(session.labels.gestures, gestures[session.labels.indexes], len(model.classes))
                    scores[kind][case][user] = balanced_accuracy(counts)
                scores["confidence"][case][user] = float(decisions["stranger"].probabilities.max(1).mean())
    return seconds


def _calibrated(model: Model, shown: Recordings) -> Ensemble:
    """The calibrated model with the stranger's own pipelines, so that both can share a playback."""
    return replace(model._ensemble, calibration=model.calibrated(shown)._ensemble.calibration)


def _objective(accuracies: dict[str, float]) -> float:
    values = list(accuracies.values())
    return float(np.mean(values) - np.std(values))
