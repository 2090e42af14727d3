"""Scoring: from played sessions to decisions, and from those to confusion matrices and the measures of control."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from emg.config import SWEEPABLE, Config
from emg.decoding.pipeline import Pipeline
from emg.evaluation.control import count_control, count_events
from emg.evaluation.metrics import confusion
from emg.evaluation.outcome import Outcome
from emg.evaluation.playback import CachingClassifier, Labels, Replay
from emg.evaluation.sessions import PlayedSession
from emg.runtime.stage import Chunk, Stage, run
from emg.runtime.stream import Decisions

_SWEPT_BEFORE_THE_VOTE = sorted({key.partition(".")[0] for key in SWEEPABLE} - {"smooth_ms", "reject"})


def decide(
    sessions: Iterable[list[PlayedSession]], configs: Sequence[Config], bfloat16: bool = False
) -> Iterator[tuple[PlayedSession, int, Decisions]]:
    """The decisions in each scenario of each session, under each of `configs`, which differ only in what is swept."""
    for scenarios in filter(None, sessions):
        classifiers = {
            each: CachingClassifier(partial(each.probabilities, bfloat16=bfloat16), each.adaptation.classes)
            for each in scenarios[0].ensemble
        }
        for session in scenarios:
            ensemble, ends = session.ensemble, partial(_played, session, classifiers)
            votes: dict[tuple[object, ...], Chunk] = {}
            for index, config in enumerate(configs):
                key = tuple(getattr(config, section) for section in _SWEPT_BEFORE_THE_VOTE)
                if key not in votes:
                    votes[key] = run(ensemble.voting_stages(config, session.step, ends), Chunk())
                yield session, index, Decisions.of(run(ensemble.deciding_stages(config, session.step), votes[key]))


def _played(
    session: PlayedSession, classifiers: dict[Pipeline, CachingClassifier], pipeline: Pipeline, _: Config
) -> tuple[list[Stage], Stage]:
    return [Replay(session.playbacks[pipeline])], classifiers[pipeline]


def confusion_of(decisions: Decisions, labels: Labels) -> list[list[int]]:
    return confusion(labels.gestures, decisions.gestures[labels.indexes], decisions.probabilities.shape[1]).tolist()


def outcome_of(session: PlayedSession, decisions: Decisions, with_events: bool = False) -> Outcome:
    """Of background activity only the measures of control count."""
    control = {}
    if session.truth is not None:
        rest = session.playback.input_cache.data.rest
        control[session.user] = count_control(
            decisions.gestures, decisions.rejected, session.truth, session.repetitions, rest, session.step_ms
        )
        if with_events:
            control[session.user] += count_events(
                decisions.gestures, session.truth, session.repetitions, rest, session.step_ms
            )
    if session.background:
        return Outcome(background=control)
    counts = confusion_of(decisions, session.labels)
    return Outcome(scenarios={session.scenario: {session.user: counts}}, control=control)
