"""The final test of trained pipelines: the only code that scores the test part."""

import functools
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from emg.config import SCENARIOS, Config, Variant
from emg.data.recording import is_rest
from emg.data.windows import Windows, labelled_windows, select
from emg.decoding.ensemble import Ensemble
from emg.evaluation.inspection import Timeline, embedding_path, neighbourhoods, permutation_importance, timeline
from emg.evaluation.scoring import confusion_of, decide, outcome_of
from emg.evaluation.sessions import Part
from emg.training.fitting import probe_windows
from emg.training.fold_data import FoldData
from emg.training.results import Pictures, TestResult

_SCENARIO_STEP_MS = 50  # between the classified windows of the scenarios other than `shuffled`


@dataclass(frozen=True)
class TestEvaluator:
    """Scores the test part of one fold. For an ensemble, `fold_data` is that of the last decoder of `config`."""

    fold_data: FoldData
    config: Config

    def evaluate(self, ensemble: Ensemble, pictures: bool, embeddings: list[bytes] | None) -> TestResult:
        """The result of the ensemble's vote. `embeddings` are those that `Fit` kept per epoch, for the pictures."""
        fold_data, fold, context = self.fold_data, self.fold_data.fold, self.fold_data.context
        context.place(member for pipeline in ensemble for member in pipeline.members)
        fold_data.windows(fold.test, "test")  # refuses a part without windows
        step = fold_data.pipeline.preprocessor.windows_in(_SCENARIO_STEP_MS)
        own, first_timeline = self._score(
            fold_data.part(ensemble, fold.test, dict.fromkeys(SCENARIOS, step) | {"shuffled": 1})
        )
        if fold.background:
            sessions = fold_data.background_part(ensemble, fold.background.test, 1).sessions(
                [self.config], context.share_of
            )
            for session, _, decisions in decide(sessions, [self.config]):
                own = own.joined(TestResult(outcome=outcome_of(session, decisions)))
        result = functools.reduce(TestResult.joined, context.collect(own))
        first_timeline = next((each for each in context.collect(first_timeline) if each is not None), None)
        if not (pictures and context.rank == 0):
            return result
        return replace(result, pictures=replace(self._pictures(embeddings), timeline=first_timeline))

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

    def _score(self, part: Part) -> tuple[TestResult, Timeline | None]:
        """The result of this worker's sessions, and the timeline of the first.

        The variants only label the windows differently, so they share the decisions of `shuffled`.
        """
        config = self.config
        variant_windows = {variant: self._variant_windows(variant) for variant in self._variants()}
        result, first_timeline = TestResult(), None
        for session, _, decisions in decide(part.sessions([config], self.fold_data.context.share_of), [config]):
            variants = {
                str(variant): {session.user: confusion_of(decisions, session.script.labels(windows[session.number]))}
                for variant, windows in variant_windows.items()
                if session.scenario == "shuffled" and session.number in windows
            }
            result = result.joined(TestResult(variants, outcome=outcome_of(session, decisions)))
            if first_timeline is None and session.truth is not None:
                first_timeline = timeline(session, decisions, config.decoders[0])
        return result, first_timeline

    def _pictures(self, embeddings: list[bytes] | None) -> Pictures:
        fold_data = self.fold_data
        pipeline, config, classes = fold_data.pipeline, fold_data.config, fold_data.data.description.classes
        alone = fold_data.part(Ensemble([[pipeline]]), fold_data.fold.test, {"shuffled": 1})
        importance, examples = permutation_importance(replace(alone, measures_control=False), config)
        tsne = None if config.split.per_user else neighbourhoods(pipeline, examples, classes)
        if not embeddings:
            return Pictures(importance, tsne)
        ranges, _ = probe_windows(fold_data)
        gestures = [classes[gesture] for gesture in ranges["gesture"]]
        return Pictures(importance, tsne, {"gestures": gestures, "epochs": embedding_path(embeddings, len(gestures))})
