"""The final test of trained pipelines: the only code that scores the test part."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import get_args

import numpy as np

from emg.config import SCENARIOS, Config, Objective, Variant
from emg.data.recording import is_rest
from emg.data.store import DataSet
from emg.data.windows import Selection, Windows, labelled_windows, select
from emg.decoding.ensemble import Ensemble
from emg.evaluation.calibrated import STEP_MS, able_users, score_user
from emg.evaluation.diagnosis import diagnose
from emg.evaluation.inspection import embedding_path, neighbourhoods, permutation_importance, timeline
from emg.evaluation.measurements import Measurements, Pca, Pictures, SessionConfusion
from emg.evaluation.scoring import confusion_of, decide, outcome_of
from emg.evaluation.sessions import PlayedSession
from emg.runtime.stream import Decisions
from emg.training.fitting import probe_windows
from emg.training.fold_data import FoldParts
from emg.training.portions import Portion, groups_of

_TEST_SCENARIO_STEP_MS = 50  # between the classified windows of the scenarios other than `shuffled`
_VariantWindows = dict[Variant, dict[int, Windows]]
"""The test windows per window variant and session."""


@dataclass(frozen=True)
class TestEvaluator:
    """Scores the vote of `ensemble` on the test part of one fold, a portion at a time.

    `fold_data` is that of the last decoder of `config`.
    """

    fold_data: FoldParts
    config: Config
    ensemble: Ensemble
    pictures: bool = False
    explains: bool = False
    """Whether the users are diagnosed, and the worst one's timeline is recorded, even without the other pictures."""
    not_strangers: tuple[str, ...] = ()
    """Whom the pictures leave out, unless nobody else is tested."""
    embeddings: list[bytes] | None = None
    """Those that `Fit` kept per epoch, for the pictures."""
    calibrate: Sequence[int] = ()
    """After how many repetitions of each gesture the users are scored too."""

    @cached_property
    def portions(self) -> list[Portion]:
        """The longest come first, so that nobody has to wait for them at the end."""
        data, fold, workers = self.fold_data.data, self.fold_data.fold, self.fold_data.context.size
        portions = [Portion("pictures")] if self.pictures else []
        portions += [Portion("diagnoses")] if self.pictures or self.explains else []
        portions += [Portion("users", group) for group in groups_of(data, fold.test, workers)]
        if data.background and fold.background:
            groups = groups_of(data.background, fold.background.test, workers)
            portions += [Portion("background", group) for group in groups]
        return portions

    @property
    def is_large(self) -> bool:
        """Whether the users, or the background people, take more than one portion."""
        return len({portion.kind for portion in self.portions}) < len(self.portions)

    def evaluate(self) -> Measurements:
        """The result of all portions."""
        return reduce(Measurements.joined, self.results(slice(None)))

    def results(self, chosen: slice) -> Iterator[Measurements]:
        """The result of each of the `chosen` portions. Only the first worker's have all the pictures."""
        context, portions, pictured = self.fold_data.context, self.portions[chosen], self._pictured()
        context.place(member for pipeline in self.ensemble for member in pipeline.members)
        users = [user for portion in portions if portion.kind == "users" for user in portion.people]
        variants = {variant: self._variant_windows(variant, users) for variant in self._variants()} if users else {}
        for kind, people in portions:
            if kind == "users":
                yield self._score_users(people, variants, pictured if self.pictures or self.explains else [])
            elif kind == "background":
                yield self._score_background(people)
            elif context.rank:
                yield Measurements()
            else:
                pictures = self._pictures(pictured) if kind == "pictures" else self._diagnoses(pictured)
                yield Measurements(pictures=pictures)

    def _pictured(self) -> list[str]:
        """The users who may appear in pictures. A test part without windows is refused."""
        windows = self.fold_data.windows(self.fold_data.fold.test, "test")
        users = [self.fold_data.data.users[user] for user in np.unique(windows.ranges["user"])]
        return [user for user in users if user not in self.not_strangers] or users

    def _variants(self) -> tuple[Variant, ...]:
        data = self.fold_data.data
        # Each variant has other windows to shuffle, so in a split by row its test rows would be training rows too.
        if data.rest is None or data.description.kind != "signal" or self.fold_data.fold.test.by_row:
            return (self.fold_data.config.window.variant,)
        return get_args(Variant)

    def _variant_windows(self, variant: Variant, users: Sequence[int]) -> dict[int, Windows]:
        """Per session of these users, the test windows under a variant."""
        data, fold, tested = self.fold_data.data, self.fold_data.fold, self._tested(users)
        window = self.fold_data.config.window.model_copy(update={"variant": variant})
        # A variant reads each span's signal, so it gets only the tested recordings, and the rest that sets a threshold.
        needed = np.isin(data.spans["recording"], data.spans["recording"][tested.spans])
        needed |= fold.train.spans & is_rest(data.spans["gesture"], data.rest)
        train, test = (replace(part, spans=part.spans[needed]) for part in (fold.train, tested))
        grid = self.fold_data.pipeline.preprocessor.grid
        labelled = labelled_windows(replace(data, spans=data.spans[needed]), window, grid, train)
        return select(labelled, test, window, data.rest).grouped_by("session")

    def _tested(self, users: Sequence[int]) -> Selection:
        return _only(self.fold_data.data, self.fold_data.fold.test, users)

    def _score_users(self, users: Sequence[int], variants: _VariantWindows, pictured: list[str]) -> Measurements:
        """The users' scores, with the timeline of the worst among those who are `pictured`.

        The variants only label the windows differently, so they share the decisions of `shuffled`.
        """
        fold_data, config, result = self.fold_data, self.config, Measurements()
        worst: dict[str, tuple[float, PlayedSession, Decisions]] = {}  # of each user's sessions that this worker plays
        step = fold_data.pipeline.preprocessor.windows_in(_TEST_SCENARIO_STEP_MS)
        part = fold_data.part(self.ensemble, self._tested(users), dict.fromkeys(SCENARIOS, step) | {"shuffled": 1})
        for session, _, decisions in decide(part.sessions([config], fold_data.context.shard_of), [config]):
            confusions = {
                str(variant): {session.user: confusion_of(decisions, session.script.labels(windows[session.number]))}
                for variant, windows in variants.items()
                if session.scenario == "shuffled" and session.number in windows
            }
            outcome = outcome_of(session, decisions, with_events=True)
            name = part.data.sessions[session.number]
            sessions = [
                SessionConfusion(user=user, name=name, number=session.number, confusion=counts)
                for user, counts in outcome.users.items()
            ]
            result = result.joined(Measurements(variants=confusions, outcome=outcome, sessions=sessions))
            # A split by row has no stream to draw.
            if session.scenario == "shuffled" and session.user in pictured and not part.selection.by_row:
                accuracy = outcome.accuracies(Objective())[session.user]
                if session.user not in worst or accuracy < worst[session.user][0]:
                    worst[session.user] = accuracy, session, decisions
        if self.calibrate:
            thinned = dict.fromkeys(SCENARIOS, fold_data.pipeline.preprocessor.windows_in(STEP_MS))
            part = replace(part, steps=thinned)
            able = able_users(part, max(self.calibrate), fold_data.context.shard_of)
            result.calibrated = {split.user: score_user(part, config, split, self.calibrate) for split in able} or None
        result = self._of_all_workers(result)
        accuracies = result.outcome.accuracies(Objective()) if result.outcome else {}
        if users_shown := [user for user in accuracies if user in pictured]:
            own = worst.get(min(users_shown, key=accuracies.__getitem__))
            drawn = fold_data.context.collect(own and (own[0], timeline(own[1], own[2], config.decoders[0])))
            _, shown = min(filter(None, drawn), key=lambda each: each[0], default=(0, None))
            result.pictures = Pictures(timeline=shown)
        return result

    def _score_background(self, people: Sequence[int]) -> Measurements:
        fold_data, config, result = self.fold_data, self.config, Measurements()
        background, fold = fold_data.data.background, fold_data.fold.background
        assert background and fold
        part = fold_data.background_part(self.ensemble, _only(background, fold.test, people), 1)
        for session, _, decisions in decide(part.sessions([config], fold_data.context.shard_of), [config]):
            result = result.joined(Measurements(outcome=outcome_of(session, decisions, with_events=True)))
        return self._of_all_workers(result)

    def _of_all_workers(self, own: Measurements) -> Measurements:
        return reduce(Measurements.joined, self.fold_data.context.collect(own))

    def _diagnoses(self, users: list[str]) -> Pictures:
        fold_data = self.fold_data
        found = diagnose(fold_data.data, fold_data.labelled, fold_data.pipeline.preprocessor.grid, fold_data.fold)
        return Pictures(diagnoses={user: each for user, each in found.items() if user in users})

    def _pictures(self, users: list[str]) -> Pictures:
        fold_data, embeddings = self.fold_data, self.embeddings
        pipeline, config, classes = fold_data.pipeline, fold_data.config, fold_data.data.description.classes
        tested = self._tested(fold_data.data.positions(users).tolist())
        alone = fold_data.part(Ensemble([[pipeline]]), tested, {"shuffled": 1})
        importance, examples = permutation_importance(replace(alone, measures_control=False), config)
        tsne = None if config.split.per_user else neighbourhoods(pipeline, examples, classes)
        if not embeddings:
            return Pictures(importance=importance, tsne=tsne)
        ranges, _ = probe_windows(fold_data.windows(fold_data.fold.train, "training"))
        gestures = [classes[gesture] for gesture in ranges["gesture"]]
        pca = Pca(gestures=gestures, epochs=embedding_path(embeddings, len(gestures)))
        return Pictures(importance=importance, tsne=tsne, pca=pca)


def _only(data: DataSet, selection: Selection, people: Sequence[int]) -> Selection:
    return replace(selection, spans=selection.spans & np.isin(data.span_users, people))
