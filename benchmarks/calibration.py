"""One labelled repetition against the stranger's model and LDA, on development users whom the model never saw.

A `power_mlp` like the baseline of `auto` is trained on half of a cohort's development users. The constants of
calibration were chosen on that half. The other half is scored as `test --calibrate 1` scores test users.
"""

import logging
import shutil
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from benchmarks.measuring import SCRATCH, Measurement, armband, at_least, at_most, recordings
from benchmarks.measuring import cohort as prepared
from emg.config import SCENARIOS, Config, Objective
from emg.data.recording import Split
from emg.data.store import DataSet
from emg.data.windows import Selection, labelled_windows
from emg.decoding.model import Model
from emg.decoding.pipeline import unpacked
from emg.evaluation.calibrated import STEP_MS, able_users, score_user
from emg.evaluation.calibration_split import CalibrationSplit
from emg.evaluation.sessions import Part
from emg.readers.preparing.prepare import prepare
from emg.signal.input_cache import InputCache
from emg.training.trial import TrialRequest, run_trial
from tuner.evaluation.calibration import CalibrationPoint, CalibrationResult, advice_text, calibration_result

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


def calibration() -> Iterator[Measurement]:
    for name in ("myo-readings", "myo-readings-later"):
        shutil.copytree(recordings(name), SCRATCH / "both", dirs_exist_ok=True, copy_function=shutil.copyfile)
    yield from cohort(armband(), 0.9)
    yield from cohort(prepare(recordings("myo-kanoga"), SCRATCH / "myo-kanoga", trim=True), 0.9)
    yield from cohort(prepare(SCRATCH / "both", SCRATCH / "two-sessions", skip_damaged=True), 0.72)


def cohort(data: DataSet, target: float) -> Iterator[Measurement]:
    model, part = _trained_and_unseen(data)
    data, name = part.data, data.description.name
    splits = able_users(part, 1)
    yield at_most(f"{name}: calibrating, processor s", max(_seconds(model, data, each) for each in splits), 2)

    as_worn = _scored(part, splits)
    for point in as_worn.points:
        least = point.stranger.objective - 0.01
        if point.scenario == "shuffled":
            same = point.sessions == "same"
            least = max(target, point.lda.objective) if same else point.stranger.objective + 0.05
        yield _measurement(f"{name}, as worn", point, least)
    share = as_worn.advice.quarter_share or 0
    yield at_least(f"{name}: the advised quarter's share of the gain", share, 0.4, advice_text(as_worn.advice))

    turns = {each.user: 1 + 7 * index % 15 for index, each in enumerate(splits)}
    for point in _scored(replace(part, simulated_placements=turns), splits[::3]).points:
        yield _measurement(f"{name}, turned", point, point.stranger.objective - 0.01)

    kept = (data.rest, model.classes.index("flexion"))
    few = [replace(each, calibrating={gesture: each.calibrating[gesture] for gesture in kept}) for each in splits]
    for point in _scored(replace(part, steps={"shuffled": part.steps["shuffled"]}), few).points:
        yield _measurement(f"{name}, rest and flexion alone", point, point.stranger.objective - 0.01)


def mistakes() -> Iterator[Measurement]:
    """How often a missed cue and two swapped gestures are named, and how often sound repetitions draw a warning."""
    logging.getLogger("emg-tune").setLevel(logging.ERROR)
    for name in ("myo-armband", "myo-kanoga", "myo-readings"):
        model, part = _trained_and_unseen(prepared(name))
        outcomes = defaultdict(list)
        for split in able_users(part, 1):
            for case, outcome in _outcomes(model, part.data, split):
                outcomes[case].append(outcome)
        for case, own in outcomes.items():
            yield Measurement(f"{name}: {case}", float(np.mean(own)), detail=f"{sum(own)} of {len(own)}")


def _outcomes(model: Model, data: DataSet, split: CalibrationSplit) -> Iterator[tuple[str, bool]]:
    """A missed cue is the middle half of the session's last rest of 2 s or more, whose ends may hold a gesture."""

    def warns(shown: dict[str, list[np.ndarray]], text: str) -> bool:
        return any(text in warning for warning in model.calibrated(shown).calibration_warnings)

    sound, rest = split.recordings(data, 1), model.classes[data.rest or 0]
    gestures = {name: own for name, own in sound.items() if name != rest}
    in_session = data.recordings["session"][data.spans["recording"]] == split.session
    rests = data.spans[in_session & (data.spans["gesture"] == data.rest)]
    recording, start, stop, *_ = rests[rests["stop"] - rests["start"] >= 2 * model.rate_hz][-1].tolist()
    missed = data.samples(recording)[start + (stop - start) // 4 : stop - (stop - start) // 4]
    for case, shown in (("", sound), (", without rest", gestures)):
        yield f"a sound repetition left out{case}", warns(shown, "was not used")
        for name in gestures:
            yield f"a missed cue left out{case}", warns(shown | {name: [missed]}, f"'{name}': looks like rest")
    for first, second in combinations(gestures, 2):
        swapped = sound | {first: sound[second], second: sound[first]}
        yield "a swap named", warns(swapped, f"'{first}' and '{second}' look swapped")
    yield "sound labels called swapped", warns(sound, "look swapped")
    yield "sound labels with any warning", warns(sound, "")


def _trained_and_unseen(data: DataSet) -> tuple[Model, Part]:
    """A model of half of the development users, and the other half."""
    data = data.without_test_users()
    users = data.split.train + data.split.val
    *_, report = run_trial(TrialRequest(CONFIG), replace(data, split=Split(users[1::2], users[:1], ())))
    model = Model(unpacked(report.checkpoint))
    return model, _part(model, data, users[::2])


def _part(model: Model, data: DataSet, users: Sequence[str]) -> Part:
    ensemble, selection = model._ensemble, Selection(np.isin(data.span_users, data.positions(users)))
    preprocessor = ensemble.first.preprocessor
    labelled = labelled_windows(data, CONFIG.window, preprocessor.grid, selection)
    steps = dict.fromkeys(SCENARIOS, preprocessor.windows_in(STEP_MS))
    return Part(
        ensemble, {ensemble.first: InputCache(data, preprocessor)}, labelled, CONFIG.window, selection, 0, steps
    )


def _seconds(model: Model, data: DataSet, split: CalibrationSplit) -> float:
    began = time.process_time()
    model.calibrated(split.recordings(data, 1))
    return time.process_time() - began


def _scored(part: Part, splits: list[CalibrationSplit]) -> CalibrationResult:
    result = calibration_result([{each.user: score_user(part, CONFIG, each, [1]) for each in splits}], [1], Objective())
    assert result
    return result


def _measurement(name: str, point: CalibrationPoint, least: float) -> Measurement:
    detail = (
        f"{len(point.users)} users; a stranger's model {point.stranger.objective:.3f}, LDA {point.lda.objective:.3f}"
    )
    return at_least(f"{name}: {point.sessions}, {point.scenario}", point.calibrated.objective, round(least, 3), detail)
