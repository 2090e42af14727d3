"""Scoring: from played sessions to decisions, and from those to confusion matrices and the measures of control."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from emg.config import SWEEPABLE, Config
from emg.decoding.chain import Chain, Decisions
from emg.evaluation.control import count_control
from emg.evaluation.metrics import confusion
from emg.evaluation.outcome import Outcome
from emg.evaluation.playback import KnownInputs, Labels
from emg.evaluation.sessions import PlayedSession

_SWEPT_BEFORE_THE_VOTE = sorted({key.partition(".")[0] for key in SWEEPABLE} - {"smooth_ms", "reject"})


def decide(
    sessions: Iterable[list[PlayedSession]], configs: Sequence[Config], bfloat16: bool = False
) -> Iterator[tuple[PlayedSession, int, Decisions]]:
    """The decisions in each scenario of each session, under each of `configs`, which differ only in what is swept."""
    for scenarios in sessions:
        known = KnownInputs(bfloat16)
        for session in scenarios:
            votes: dict[tuple[object, ...], np.ndarray] = {}
            for index, config in enumerate(configs):
                chain = Chain(session.ensemble, config, session.step)
                key = tuple(getattr(config, section) for section in _SWEPT_BEFORE_THE_VOTE)
                if key not in votes:
                    votes[key] = chain.vote(session.playbacks, known.classify)
                yield session, index, chain.decide(votes[key], np.concatenate(session.script.numbers))


def confusion_of(decisions: Decisions, labels: Labels) -> list[list[int]]:
    return confusion(labels.gestures, decisions.gestures[labels.indexes], decisions.probabilities.shape[1]).tolist()


def outcome_of(session: PlayedSession, decisions: Decisions) -> Outcome:
    """Of background activity only the measures of control count."""
    control = {}
    if session.truth is not None:
        rest = session.playback.input_cache.data.rest
        control[session.user] = count_control(
            decisions.gestures, decisions.rejected, session.truth, session.repetitions, rest, session.step_ms
        )
    if session.background:
        return Outcome(background=control)
    counts = confusion_of(decisions, session.labels)
    return Outcome(scenarios={session.scenario: {session.user: counts}}, control=control)
