"""The final test of trained pipelines: the only code that scores the test part."""

import functools
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from emg.config import SCENARIOS, Config, Variant
from emg.data.recording import is_rest
from emg.data.windows import Windows, labelled_windows, select
from emg.decoding.pipeline import Pipeline
from emg.evaluation.inspection import Timeline, embedding_path, neighbourhoods, permutation_importance, timeline
from emg.evaluation.outcome import Outcome
from emg.evaluation.scoring import decisions, score, score_of
from emg.evaluation.sessions import Part
from emg.models.network import Network
from emg.training.fitting import probe_windows
from emg.training.fold_data import FoldData, input_cache_for
from emg.training.results import Pictures, TestResult

_SCENARIO_STEP_MS = 50  # between the classified windows of the scenarios other than `shuffled`


@dataclass(frozen=True)
class TestEvaluator:
    """Scores the test part of one fold. For an ensemble, `fold_data` is that of the last decoder of `config`."""

    fold_data: FoldData
    config: Config

    def evaluate(self, pipelines: list[Pipeline], pictures: bool, embeddings: list[bytes] | None) -> TestResult:
        """The result of the pipelines' vote. `embeddings` are those that `Fit` kept per epoch, for the pictures."""
        context = self.fold_data.context
        for pipeline in pipelines:
            for member in pipeline.members:
                if isinstance(member, Network):
                    member.to(context.device)
        part = self._part(pipelines)
        own, first_timeline = self._score(part)
        own = replace(own, outcome=own.outcome + self._background(pipelines))
        result = functools.reduce(TestResult.joined, context.collect(own))
        first_timeline = next((each for each in context.collect(first_timeline) if each is not None), None)
        if not (pictures and context.rank == 0):
            return result
        return replace(result, pictures=replace(self._pictures(part, embeddings), timeline=first_timeline))

    def _part(self, pipelines: list[Pipeline]) -> Part:
        """The test part, with every window classified in `shuffled`."""
        fold_data = self.fold_data
        fold_data.windows(fold_data.fold.test, "test")  # refuses a part without windows
        step = fold_data.pipeline.preprocessor.windows_in(_SCENARIO_STEP_MS)
        return Part(
            voters=[(pipeline, input_cache_for(fold_data.data, pipeline.preprocessor)) for pipeline in pipelines],
            labelled=fold_data.labelled,
            window=fold_data.config.window,
            selection=fold_data.fold.test,
            seed=fold_data.seed,
            steps=dict.fromkeys(SCENARIOS, step) | {"shuffled": 1},
            measures_control=True,
        )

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
        config, share = self.config, self.fold_data.context.share_of(len(part.session_numbers))
        variant_windows = {variant: self._variant_windows(variant) for variant in self._variants()}
        result, first_timeline = TestResult(), None
        for scenarios in part.sessions([config], share):
            for session, _, decided in decisions(scenarios, [config]):
                variants = {
                    str(variant): {session.user: decided.confusion(session.script.labels(windows[session.number]))}
                    for variant, windows in variant_windows.items()
                    if session.scenario == "shuffled" and session.number in windows
                }
                result = result.joined(TestResult(variants, outcome=score_of(session, decided).outcome))
                if first_timeline is None and session.truth is not None:
                    first_timeline = timeline(session, decided, config.decoders[0])
        return result, first_timeline

    def _background(self, pipelines: list[Pipeline]) -> Outcome:
        """The outcome of this worker's share of the test people's background activity."""
        fold_data, fold = self.fold_data, self.fold_data.fold.background
        if fold is None:
            return Outcome()
        part = fold_data.background_part(pipelines, fold.test, 1)
        share = fold_data.context.share_of(len(part.session_numbers))
        (found,) = score(part.sessions([self.config], share), [self.config])
        return Outcome(background=found.outcome.control)

    def _pictures(self, part: Part, embeddings: list[bytes] | None) -> Pictures:
        fold_data = self.fold_data
        pipeline, config, classes = fold_data.pipeline, fold_data.config, fold_data.data.description.classes
        alone = replace(part, voters=[(pipeline, fold_data.input_cache)], steps={"shuffled": 1}, measures_control=False)
        importance, examples = permutation_importance(alone, config)
        tsne = None if config.split.per_user else neighbourhoods(pipeline, examples, classes)
        if not embeddings:
            return Pictures(importance, tsne)
        ranges, _ = probe_windows(fold_data)
        gestures = [classes[gesture] for gesture in ranges["gesture"]]
        return Pictures(importance, tsne, {"gestures": gestures, "epochs": embedding_path(embeddings, len(gestures))})
