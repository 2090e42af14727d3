"""One labelled repetition against the stranger's model and LDA, in three folds of the development users."""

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
from tuner.evaluation.calibration import CalibrationPoint, advice_text, calibration_result
from tuner.spaces.loading import load_space

SEEDS, FOLDS = (0, 1), 3
MODELS = {"in_context": {}, "power_mlp": {"model": "power_mlp", "calibration.model_weight": 1.5}}
"""How each differs from the baseline of `calibrated`."""
_HARM = 0.02


def calibration() -> Iterator[Measurement]:
    for name in ("myo-readings", "myo-readings-later"):
        shutil.copytree(recordings(name), SCRATCH / "both", dirs_exist_ok=True, copy_function=shutil.copyfile)
    days = {"pattern": "{user}/{session}/D*M{label}T{rep}.csv", "rate_hz": 200, "rest_label": "1", "ring": True}
    for data in (
        prepare(SCRATCH / "both", SCRATCH / "two-sessions", skip_damaged=True, trim=True),
        prepare(recordings("myo-long-term") / "data", SCRATCH / "myo-long-term", **days),
        armband(),
        prepare(recordings("myo-kanoga"), SCRATCH / "myo-kanoga", trim=True),
    ):
        for model in MODELS:
            yield from _gains(data.without_test_users(), model)


def _gains(data: DataSet, model: str) -> Iterator[Measurement]:
    """The first seed plays the band as it was worn. In the second, every user turns it after their calibration."""
    config, name = _config(data, model), f"{data.description.name}, {model}"
    for seed in SEEDS:
        scored, partly, seconds = {}, {}, []
        for fold in range(FOLDS):
            trained, part = _trained_and_unseen(data, config, fold, seed)
            splits = able_users(part, 1)
            turns = {each.user: 1 + 7 * data.users.index(each.user) % 15 for each in splits if seed}
            part = replace(part, simulated_placements=turns)
            scored |= {each.user: score_user(part, config, each, [1]) for each in splits}
            seconds += [_seconds(trained, data, each) for each in splits]
            if not seed and "flexion" in trained.classes:
                part = replace(part, steps={"shuffled": part.steps["shuffled"]})
                partly |= {each.user: score_user(part, config, _rest_and_flexion(data, each), [1]) for each in splits}
        result = calibration_result([scored], [1], Objective())
        assert result
        for sessions in dict.fromkeys(point.sessions for point in result.points):
            own = [point for point in result.points if point.sessions == sessions]
            label = f"{name}: {sessions}, {'turned' if seed else 'as worn'}"
            yield _measurement(label, own)
            yield _no_harm(label, own)
        if not seed:
            share, advice = result.advice.quarter_share or 0, advice_text(result.advice)
            yield at_least(f"{name}: the advised quarter's share of the gain", share, 0.4, advice)
            yield at_most(f"{name}: calibrating, processor s", max(seconds), 2)
        if partly and (result := calibration_result([partly], [1], Objective())):
            yield _no_harm(f"{name}: rest and flexion alone", result.points)


def _rest_and_flexion(data: DataSet, split: CalibrationSplit) -> CalibrationSplit:
    kept = (data.rest, data.description.classes.index("flexion"))
    return replace(split, calibrating={gesture: split.calibrating[gesture] for gesture in kept})


def _seconds(model: Model, data: DataSet, split: CalibrationSplit) -> float:
    began = time.process_time()
    model.calibrated(split.recordings(data, 1))
    return time.process_time() - began


def _no_harm(name: str, points: list[CalibrationPoint]) -> Measurement:
    gains = (each.calibrated.objective - each.stranger.objective for each in points)
    return at_least(f"{name}, least gain", min(gains), -0.01)


def mistakes() -> Iterator[Measurement]:
    """How often a missed cue and two swapped gestures are named, and how often sound repetitions draw a warning."""
    logging.getLogger("emg-tune").setLevel(logging.ERROR)
    for name in ("myo-armband", "myo-kanoga", "myo-readings"):
        data, outcomes = prepared(name).without_test_users(), defaultdict(list)
        for fold in range(FOLDS):
            model, part = _trained_and_unseen(data, _config(data, "in_context"), fold, 0)
            for split in able_users(part, 1):
                for case, outcome in _outcomes(model, data, split):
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


def _config(data: DataSet, model: str) -> Config:
    one_fold = {"split.folds": 1, "split.turned_share": 0, "val_every": 50}
    return Config.model_validate(load_space("calibrated", data, one_fold).space.tree).updated(MODELS[model])


def _trained_and_unseen(data: DataSet, config: Config, fold: int, seed: int) -> tuple[Model, Part]:
    """A model, and the development users of this fold, whom it never saw."""
    users = sorted(data.split.train + data.split.val)
    unseen = users[fold::FOLDS]
    split = Split(tuple(user for user in users if user not in unseen), (unseen[0],), ())
    *_, report = run_trial(TrialRequest(config, seed=seed), replace(data, split=split))  # of one epoch: none is chosen
    model = Model(unpacked(report.checkpoint))
    return model, _part(model, data, config, unseen)


def _part(model: Model, data: DataSet, config: Config, users: Sequence[str]) -> Part:
    ensemble, selection = model._ensemble, Selection(data.spans_of(users))
    preprocessor = ensemble.first.preprocessor
    labelled = labelled_windows(data, config.window, preprocessor.grid, selection)
    steps = dict.fromkeys(SCENARIOS, preprocessor.windows_in(STEP_MS))
    return Part(
        ensemble, {ensemble.first: InputCache(data, preprocessor)}, labelled, config.window, selection, 0, steps
    )


def _measurement(name: str, scenarios: list[CalibrationPoint]) -> Measurement:
    """The calibrated objective, as the mean over the scenarios."""
    calibrated, stranger, lda = np.mean(
        [(each.calibrated.objective, each.stranger.objective, each.lda.objective) for each in scenarios], axis=0
    )
    gains = [np.mean([each.gains[user] for each in scenarios if user in each.gains]) for user in scenarios[0].gains]
    harmed = f"{sum(gain < -_HARM for gain in gains)} of {len(gains)} users lose over 2 points"
    return Measurement(name, calibrated, detail=f"not calibrated {stranger:.3f}, LDA {lda:.3f}; {harmed}")
