"""Scoring users after a calibration with their first repetitions, which are then neither played nor scored."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from emg.config import Config
from emg.decoding.calibrating import calibrate, described
from emg.decoding.ensemble import Ensemble
from emg.decoding.repetitions import Repetition, repetitions_of
from emg.evaluation.calibrated_user import STRANGER, CalibratedUser, Sessions, method_name
from emg.evaluation.calibration_split import CalibrationSplit, calibration_splits
from emg.evaluation.metrics import balanced_accuracy
from emg.evaluation.scoring import confusion_of, decide
from emg.evaluation.sessions import Part, PlayedSession
from emg.runtime.advice import Adviser
from emg.runtime.descriptors import descriptors_of
from emg.runtime.stage import Chunk, run
from emg.runtime.stream import Decisions

STEP_MS = 100
"""Between the windows that a test classifies after a calibration."""
_AFTER_THE_VOTE = {"calibration", "smooth_ms", "reject"}  # configs that differ only in these get the same calibration


def able_users(part: Part, count: int, shard_of: Callable[[int], slice] = slice) -> list[CalibrationSplit]:
    """The part's users who can calibrate with `count` repetitions. `shard_of` picks this worker's."""
    found = calibration_splits(part.data, part.selection.spans, count, part.ensemble.first.preprocessor)
    able = [split for split in found.values() if split]
    return able[shard_of(len(able))]


def remainder(part: Part, users: Collection[CalibrationSplit]) -> Part:
    """What is scored of these users."""
    scored, withheld = np.any([(each.scored, each.withheld) for each in users], axis=0)
    return replace(part, selection=replace(part.selection, spans=scored), withheld=withheld)


def decide_calibrated(
    part: Part,
    users: Mapping[str, CalibrationSplit],
    count: int,
    sessions: Iterable[list[PlayedSession]],
    configs: Sequence[Config],
    bfloat16: bool,
) -> Iterator[tuple[PlayedSession, int, Decisions]]:
    """As `decide`, for `sessions` of the `remainder`, with the model calibrated for each one's user."""
    alike: dict[str, list[int]] = {}
    for index, config in enumerate(configs):
        alike.setdefault(config.model_dump_json(exclude=_AFTER_THE_VOTE), []).append(index)
    for user, own in groupby(filter(None, sessions), key=lambda scenarios: scenarios[0].user):
        users_sessions = list(own)
        for indexes in alike.values():
            ensemble = calibrated(part, configs[indexes[0]], users[user], count)
            played = [[replace(session, ensemble=ensemble) for session in scenarios] for scenarios in users_sessions]
            for session, position, decisions in decide(played, [configs[index] for index in indexes], bfloat16):
                yield session, indexes[position], decisions


def calibrated(part: Part, config: Config, split: CalibrationSplit, count: int) -> Ensemble:
    """The part's ensemble after `count` repetitions. It keeps its pipelines, and so can share their playbacks."""
    about = part.data.description
    calibration, _ = calibrate(
        part.ensemble.voters(config), _repetitions(part, split, count), about.classes, about.ring
    )
    return replace(part.ensemble, calibration=calibration)


def score_user(part: Part, config: Config, split: CalibrationSplit, counts: Sequence[int]) -> CalibratedUser:
    """The stranger's model, and per count the calibrated one and LDA, all on the same windows."""
    ensembles = {STRANGER: part.ensemble}
    ensembles |= {method_name("calibrated", count): calibrated(part, config, split, count) for count in counts}
    alone = {method_name("lda", count): _Lda(part, config, _repetitions(part, split, count)) for count in counts}
    found, confusions = CalibratedUser(), dict[tuple[Sessions, str, str], np.ndarray]()
    for scenarios in remainder(part, [split]).sessions([config]):
        for session, decided in _decided(scenarios, ensembles, config):
            if session.scenario == "shuffled" and found.expected_accuracy is None:
                classes, advise_below = len(part.data.description.classes), config.calibration.advise_below
                adviser = Adviser(part.ensemble.first.preprocessor, classes, advise_below, session.step)
                adviser.process(Chunk(probabilities=decided[STRANGER].probabilities))
                if advice := adviser.advice():
                    found.expected_accuracy, found.advised = advice.expected_accuracy, advice.calibrate
            when: Sessions = "same" if session.number == split.session else "later"
            in_session = found.by_session.setdefault(part.data.sessions[session.number], {})
            for method, decisions in (decided | {name: lda.decide(session) for name, lda in alone.items()}).items():
                key, own = (when, session.scenario, method), np.array(confusion_of(decisions, session.labels))
                confusions[key] = confusions.get(key, 0) + own
                in_session.setdefault(session.scenario, {})[method] = balanced_accuracy(own)
    for (when, scenario, method), own in confusions.items():
        found.accuracies.setdefault(when, {}).setdefault(scenario, {})[method] = balanced_accuracy(own)
    return found


def _decided(
    scenarios: list[PlayedSession], ensembles: dict[str, Ensemble], config: Config
) -> Iterator[tuple[PlayedSession, dict[str, Decisions]]]:
    """Each scenario of one session, with each ensemble's decisions. No input is classified twice."""
    played = decide([[replace(each, ensemble=own) for each in scenarios for own in ensembles.values()]], [config])
    return ((session, {name: next(played)[2] for name in ensembles}) for session in scenarios)


def _repetitions(part: Part, split: CalibrationSplit, count: int) -> list[Repetition]:
    data, preprocessor = part.data, part.ensemble.first.preprocessor
    return repetitions_of(split.recordings(data, count), data.description.classes, data.rest, preprocessor)


class _Lda:
    """The ordinary calibration: LDA on the repetitions' descriptors alone, with the model's smoothing and rejection."""

    def __init__(self, part: Part, config: Config, repetitions: list[Repetition]) -> None:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis  # slow to import

        descriptors, self._power_floor = described(part.ensemble.voters(config), repetitions)
        gestures = np.repeat([each.gesture for each in repetitions], [len(own) for own in descriptors])
        shown, self._config = len(np.unique(gestures)), config
        self._estimator = LinearDiscriminantAnalysis("lsqr", "auto", np.full(shown, 1 / shown))
        self._estimator.fit(np.concatenate(descriptors), gestures)

    def decide(self, session: PlayedSession) -> Decisions:
        pipeline = session.ensemble.first
        descriptors = descriptors_of(session.playback, self._power_floor)
        votes = np.zeros((len(descriptors), pipeline.adaptation.classes), np.float32)
        votes[:, self._estimator.classes_] = self._estimator.predict_proba(descriptors)
        stages = session.ensemble.deciding_stages(self._config, session.step)
        return Decisions.of(run(stages, Chunk(windows=session.playback, probabilities=votes)))
