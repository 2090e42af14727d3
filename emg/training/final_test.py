"""The final test of trained pipelines: the only code that scores the test part."""

import functools
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from emg.config import SCENARIOS, Config, Objective, Variant
from emg.data.recording import is_rest
from emg.data.windows import Selection, Windows, labelled_windows, select
from emg.decoding.ensemble import Ensemble
from emg.evaluation.diagnosis import diagnose
from emg.evaluation.inspection import Timeline, embedding_path, neighbourhoods, permutation_importance, timeline
from emg.evaluation.scoring import confusion_of, decide, outcome_of
from emg.evaluation.sessions import Part
from emg.training.fitting import probe_windows
from emg.training.fold_data import FoldData
from emg.training.results import Pictures, TestResult

_TEST_SCENARIO_STEP_MS = 50  # between the classified windows of the scenarios other than `shuffled`


@dataclass(frozen=True)
class TestEvaluator:
    """Scores the test part of one fold. For an ensemble, `fold_data` is that of the last decoder of `config`."""

    fold_data: FoldData
    config: Config
    explains: bool = False
    """Whether the users are diagnosed, and the worst one's timeline is recorded, even without the other pictures."""
    not_strangers: tuple[str, ...] = ()
    """Whom the pictures leave out, unless nobody else is tested."""

    def evaluate(self, ensemble: Ensemble, pictures: bool, embeddings: list[bytes] | None) -> TestResult:
        """The result of the ensemble's vote. `embeddings` are those that `Fit` kept per epoch, for the pictures."""
        fold_data, fold, context = self.fold_data, self.fold_data.fold, self.fold_data.context
        context.place(member for pipeline in ensemble for member in pipeline.members)
        fold_data.windows(fold.test, "test")  # refuses a part without windows
        step = fold_data.pipeline.preprocessor.windows_in(_TEST_SCENARIO_STEP_MS)
        own, by_session = self._score(
            fold_data.part(ensemble, fold.test, dict.fromkeys(SCENARIOS, step) | {"shuffled": 1})
        )
        if fold.background:
            sessions = fold_data.background_part(ensemble, fold.background.test, 1).sessions(
                [self.config], context.share_of
            )
            for session, _, decisions in decide(sessions, [self.config]):
                own = own.joined(TestResult(outcome=outcome_of(session, decisions)))
        result = functools.reduce(TestResult.joined, context.collect(own))
        by_session = {number: each for share in context.collect(by_session) for number, each in share.items()}
        if not ((pictures or self.explains) and context.rank == 0):
            return result
        accuracies = result.outcome.accuracies(Objective())
        pictured = {user: own for user, own in accuracies.items() if user not in self.not_strangers} or accuracies
        worst_session = self._worst_session(min(pictured, key=pictured.__getitem__), by_session)
        diagnoses = diagnose(fold_data.data, fold_data.labelled, fold_data.pipeline.preprocessor.grid, fold)
        drawn = replace(
            self._pictures(embeddings, list(pictured)) if pictures else Pictures({}),
            timeline=self._timeline(fold_data.part(ensemble, worst_session, {"shuffled": 1})),
            diagnoses={user: each.model_dump() for user, each in diagnoses.items() if user in pictured},
        )
        return replace(result, pictures=drawn)

    def _variants(self) -> tuple[Variant, ...]:
        data = self.fold_data.data
        # Each variant has other windows to shuffle, so in a split by row its test rows would be training rows too.
        if data.rest is None or data.description.kind != "signal" or self.fold_data.fold.test.by_row:
            return (self.fold_data.config.window.variant,)
        return get_args(Variant)

    def _variant_windows(self, variant: Variant) -> dict[int, Windows]:
        """Per session, the test windows under a variant."""
        data, fold = self.fold_data.data, self.fold_data.fold
        window = self.fold_data.config.window.model_copy(update={"variant": variant})
        # A variant reads each span's signal, so it gets only the tested recordings, and the rest that sets a threshold.
        needed = np.isin(data.spans["recording"], data.spans["recording"][fold.test.spans])
        needed |= fold.train.spans & is_rest(data.spans["gesture"], data.rest)
        train, test = (replace(part, spans=part.spans[needed]) for part in (fold.train, fold.test))
        grid = self.fold_data.pipeline.preprocessor.grid
        labelled = labelled_windows(replace(data, spans=data.spans[needed]), window, grid, train)
        return select(labelled, test, window, data.rest).grouped_by("session")

    def _score(self, part: Part) -> tuple[TestResult, dict[int, float]]:
        """The result of this worker's sessions, and each one's balanced accuracy by its number.

        The variants only label the windows differently, so they share the decisions of `shuffled`.
        """
        config = self.config
        variant_windows = {variant: self._variant_windows(variant) for variant in self._variants()}
        result, by_session = TestResult(), {}
        for session, _, decisions in decide(part.sessions([config], self.fold_data.context.share_of), [config]):
            variants = {
                str(variant): {session.user: confusion_of(decisions, session.script.labels(windows[session.number]))}
                for variant, windows in variant_windows.items()
                if session.scenario == "shuffled" and session.number in windows
            }
            outcome = outcome_of(session, decisions)
            result = result.joined(TestResult(variants, outcome=outcome))
            if session.scenario == "shuffled":
                by_session[session.number] = outcome.accuracies(Objective())[session.user]
        return result, by_session

    def _tested(self, users: list[str]) -> Selection:
        """The test part of these users alone."""
        data, test = self.fold_data.data, self.fold_data.fold.test
        return replace(test, spans=test.spans & np.isin(data.span_users, data.positions(users)))

    def _worst_session(self, user: str, accuracies: dict[int, float]) -> Selection:
        data, own = self.fold_data.data, self._tested([user])
        sessions = data.recordings["session"][data.spans["recording"]]
        worst = min(sorted(accuracies.keys() & sessions[own.spans].tolist()), key=accuracies.__getitem__)
        return replace(own, spans=own.spans & (sessions == worst))

    def _timeline(self, part: Part) -> Timeline | None:
        """The part's one session, played again. A split by row has no stream to draw."""
        if part.selection.by_row:
            return None
        ((session, _, decisions),) = decide(part.sessions([self.config]), [self.config])
        return timeline(session, decisions, self.config.decoders[0])

    def _pictures(self, embeddings: list[bytes] | None, users: list[str]) -> Pictures:
        fold_data = self.fold_data
        pipeline, config, classes = fold_data.pipeline, fold_data.config, fold_data.data.description.classes
        alone = fold_data.part(Ensemble([[pipeline]]), self._tested(users), {"shuffled": 1})
        importance, examples = permutation_importance(replace(alone, measures_control=False), config)
        tsne = None if config.split.per_user else neighbourhoods(pipeline, examples, classes)
        if not embeddings:
            return Pictures(importance, tsne)
        ranges, _ = probe_windows(fold_data)
        gestures = [classes[gesture] for gesture in ranges["gesture"]]
        return Pictures(importance, tsne, {"gestures": gestures, "epochs": embedding_path(embeddings, len(gestures))})
