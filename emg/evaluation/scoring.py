"""Scoring: from played sessions to decisions, and from those to confusion matrices and the measures of control."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from emg.adaptation.memory import calibrated
from emg.adaptation.self_calibration import Adapter
from emg.config import Config
from emg.decoding.pipeline import by_decoder
from emg.decoding.rejection import Rejector
from emg.decoding.smoothing import Smoother
from emg.evaluation.control import count_control
from emg.evaluation.metrics import confusion
from emg.evaluation.outcome import Outcome
from emg.evaluation.playback import KnownInputs, Labels, Playback
from emg.evaluation.predictions import Predictions
from emg.evaluation.sessions import PlayedSession


class Decided(NamedTuple):
    """The decisions on all classified windows of a played session."""

    probabilities: np.ndarray
    gestures: np.ndarray
    rejected: np.ndarray

    def confusion(self, labels: Labels) -> list[list[int]]:
        return confusion(labels.gestures, self.gestures[labels.indexes], self.probabilities.shape[1]).tolist()


@dataclass(frozen=True)
class Score:
    """The outcome of some sessions, and the summed cross-entropy of their scored windows in `shuffled`."""

    outcome: Outcome = field(default_factory=Outcome)
    loss: float = 0.0
    predictions: tuple[Predictions, ...] = ()

    def __add__(self, other: "Score") -> "Score":
        return Score(self.outcome + other.outcome, self.loss + other.loss, self.predictions + other.predictions)

    @property
    def mean_loss(self) -> float:
        return self.loss / int(np.sum(list(self.outcome.users.values())))


def score(
    sessions: Iterable[list[PlayedSession]],
    configs: Sequence[Config],
    bfloat16: bool = False,
    keep_predictions: bool = False,
) -> list[Score]:
    """One score per config, over all `sessions`. `keep_predictions` adds them to the first config's score."""
    scores = [Score() for _ in configs]
    for scenarios in sessions:
        for session, index, decided in decisions(scenarios, configs, bfloat16):
            scores[index] += score_of(session, decided)
            if keep_predictions and index == 0:
                scores[0] += Score(predictions=(_predictions_of(session, decided),))
    return scores


def score_of(session: PlayedSession, decided: Decided) -> Score:
    labels, rest = session.labels, session.playbacks[0].input_cache.data.rest
    outcome = Outcome(scenarios={session.scenario: {session.user: decided.confusion(labels)}})
    if session.truth is not None:
        outcome.control[session.user] = count_control(
            decided.gestures, decided.rejected, session.truth, session.repetitions, rest, session.step_ms
        )
    if session.scenario != "shuffled":
        return Score(outcome)
    return Score(outcome, float(-np.log(decided.probabilities[labels.indexes, labels.gestures].clip(1e-12)).sum()))


def _predictions_of(session: PlayedSession, decided: Decided) -> Predictions:
    """Clips that are not scored are left out, since how much of them is classified differs from config to config."""
    script = session.script
    scored = np.repeat([clip.scored for clip in script.clips], np.diff(script.firsts))
    return Predictions(
        user=session.user,
        scenario=session.scenario,
        step_ms=session.step_ms,
        probabilities=decided.probabilities[scored].astype(np.float16),
        indexes=(scored.cumsum(dtype=np.int32) - 1)[session.labels.indexes],
        gestures=session.labels.gestures,
        truth=None if session.truth is None else session.truth.astype(np.int16),
        repetitions=session.repetitions,
    )


def decisions(
    scenarios: list[PlayedSession], configs: Sequence[Config], bfloat16: bool = False
) -> Iterator[tuple[PlayedSession, int, Decided]]:
    """The decisions in each scenario of one session, under each of `configs`, which differ only in what is swept."""
    known_inputs = [KnownInputs() for _ in scenarios[0].playbacks] if scenarios else []
    for session in scenarios:
        input_cache = session.playbacks[0].input_cache
        adapted: dict[tuple[object, ...], np.ndarray] = {}
        for index, config in enumerate(configs):
            key = (config.norm, config.align, config.memory, config.adapt)
            if key not in adapted:
                adapted[key] = _vote(session, config, bfloat16, known_inputs)
            windows = input_cache.preprocessor.windows_in(config.smooth_ms / session.step)
            probabilities = Smoother(windows, adapted[key].shape[1]).update(adapted[key])
            gestures, rejected = Rejector(config.reject, input_cache.data.rest, session.step_ms).update(probabilities)
            yield session, index, Decided(probabilities, gestures, rejected)


def _vote(session: PlayedSession, config: Config, bfloat16: bool, known_inputs: list[KnownInputs]) -> np.ndarray:
    """The mean of the decoders' probabilities."""
    playbacks = by_decoder(list(zip(session.playbacks, known_inputs, strict=True)), config)
    return np.mean([_adapted(own, decoder, session.step, bfloat16) for decoder, own in playbacks], axis=0)


def _adapted(playbacks: list[tuple[Playback, KnownInputs]], config: Config, step: int, bfloat16: bool) -> np.ndarray:
    """The vote of one decoder's pipelines, after any self-calibration."""
    first = playbacks[0][0]
    votes = []
    for playback, known in playbacks:
        vote = playback.probabilities(config, bfloat16, known)
        if config.adapt and playback.pipeline.population:
            log_likelihoods = playback.estimates(config).log_likelihoods
            vote = calibrated(vote, log_likelihoods, config.adapt, first.input_cache.data.rest)
        votes.append(vote)
    probabilities, preprocessor = np.mean(votes, axis=0), first.input_cache.preprocessor
    if config.adapt and preprocessor.has_signal and not first.pipeline.population:
        adapter = Adapter(config.adapt, preprocessor, probabilities.shape[1], step)
        return adapter.update(probabilities, first.log_powers)
    return probabilities
