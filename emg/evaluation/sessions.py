"""The sessions of the validation or test part, made ready to be played in each scenario."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from emg.arithmetic import ceil_div
from emg.config import Config, Scenario, Window
from emg.data.store import DataSet
from emg.data.windows import Selection, Windows, select
from emg.decoding.ensemble import Ensemble
from emg.decoding.pipeline import Pipeline
from emg.evaluation.control import UNLABELLED, ScoredRepetition
from emg.evaluation.playback import Labels, Playback, Script
from emg.evaluation.scenarios import clips_of, without_spans
from emg.shared_work import SharedWork, digest
from emg.signal.input_cache import InputCache


@dataclass(frozen=True)
class PlayedSession:
    """One session in one scenario, of which every `step`-th window can be classified."""

    number: int
    user: str
    scenario: Scenario
    step: int
    script: Script
    ensemble: Ensemble
    playbacks: dict[Pipeline, Playback]
    labels: Labels
    """The windows that are scored."""
    truth: np.ndarray | None
    """If control is measured: the gesture of every classified window, or `UNLABELLED`."""
    repetitions: list[ScoredRepetition]
    background: bool

    @property
    def playback(self) -> Playback:
        return self.playbacks[self.ensemble.first]

    @property
    def step_ms(self) -> float:
        return self.ensemble.first.preprocessor.step_ms(self.step)


class _Labelled(NamedTuple):
    """The fields of a `PlayedSession` that are the same for every model with the same windows."""

    script: Script
    labels: Labels
    truth: np.ndarray | None
    repetitions: list[ScoredRepetition]


@dataclass(frozen=True)
class Part:
    """The spans in `selection`, and how they are played to the `ensemble`."""

    ensemble: Ensemble
    input_caches: dict[Pipeline, InputCache]
    labelled: Windows
    """All labelled windows of the data set."""
    window: Window
    selection: Selection
    seed: int
    steps: dict[Scenario, int]
    """The scenarios to play, `shuffled` first, each with the step between the windows that are classified."""
    measures_control: bool = True
    """Whether control is measured even if that takes more windows than the configs need."""
    simulated_placements: dict[str, int] = field(default_factory=dict)
    background: bool = False
    withheld: np.ndarray | None = None
    """A mask over the spans that a calibration is made from, of which no sample is played. What is left has gaps, so
    control is not measured.
    """
    shared: SharedWork | None = None
    """Where to keep what other trials can use again. Without it, only a session's pipelines share their work."""

    @property
    def data(self) -> DataSet:
        return self.input_caches[self.ensemble.first].data

    def history_ms(self, configs: Sequence[Config]) -> float:
        """How far back, in milliseconds, the network's output for other windows can affect a decision."""
        if self.withheld is not None:  # its users are played to a calibrated model too
            return math.inf
        decoders = ([*self.ensemble.voting_stages(each), *self.ensemble.deciding_stages(each)] for each in configs)
        return max(sum(stage.history_ms for stage in stages) for stages in decoders)

    def sessions(
        self, configs: Sequence[Config], shard_of: Callable[[int], slice] = slice
    ) -> Iterator[list[PlayedSession]]:
        """Each session in all its scenarios, to be scored under `configs`. `shard_of` picks this worker's sessions."""
        numbers, history_ms = list(self._scored["shuffled"]), self.history_ms(configs)
        for number in numbers[shard_of(len(numbers))]:
            play = partial(self._played, number, configs[0], history_ms, self.shared or SharedWork())
            played = (play(name) for name in self.steps if number in self._scored[name])
            yield [each for each in played if each and len(each.labels.indexes)]

    @cached_property
    def _scored(self) -> dict[Scenario, dict[int, Windows]]:
        """The windows that are scored, per scenario and session. Only `shuffled` thins the rest."""
        return {name: self._by_session(step, thin_rest=name == "shuffled") for name, step in self.steps.items()}

    @cached_property
    def _unthinned(self) -> dict[int, Windows]:
        return self._by_session(self.steps["shuffled"], thin_rest=False)

    def _by_session(self, step: int, thin_rest: bool) -> dict[int, Windows]:
        window = self.window if thin_rest else self.window.model_copy(update={"rest_thinning": 1})
        return select(self.labelled, self.selection, window, self.data.rest, step).grouped_by("session")

    @cached_property
    def _identity(self) -> Hashable:
        """All that the scripts and labels follow from, beside the configs."""
        selection, input_cache = self.selection, self.input_caches[self.ensemble.first]
        tables = digest(self.data.spans, self.labelled.ranges, selection.spans, self.withheld, input_cache.lengths)
        by_row = selection.share, selection.seed, selection.shuffled_apart
        return input_cache.identity, tables, by_row, self.window, self.seed, *self.steps.items(), self.measures_control

    def _played(
        self, number: int, config: Config, history_ms: float, shared: SharedWork, scenario: Scenario
    ) -> PlayedSession | None:
        """The session in one scenario, or None if that plays spans one by one and none of them holds a window."""
        key = self._identity, number, scenario, history_ms, config.norm.order
        found = shared.once(key, lambda: self._labelled(number, scenario, history_ms, config))
        if found is None:
            return None
        user = self.data.users[self._scored[scenario][number].ranges["user"][0]]
        placement, (script, labels, truth, repetitions) = self.simulated_placements.get(user, 0), found
        playbacks = {each: Playback(each, self.input_caches[each], script, placement, shared) for each in self.ensemble}
        step = self.steps[scenario]
        return PlayedSession(
            number, user, scenario, step, script, self.ensemble, playbacks, labels, truth, repetitions, self.background
        )

    def _labelled(self, number: int, scenario: Scenario, history_ms: float, config: Config) -> _Labelled | None:
        scored, step = self._scored[scenario][number], self.steps[scenario]
        input_cache = self.input_caches[self.ensemble.first]
        clips = clips_of(scenario, input_cache, number, self.selection.spans, config, self.seed)
        if self.withheld is not None:
            clips = without_spans(clips, self.data.spans[self.withheld], input_cache.preprocessor.grid)
        if not clips:
            return None
        # The windows of a split by row are scattered, so they make no stream to measure control on.
        control = scenario == "shuffled" and (history_ms > 0 or self.measures_control) and not self.selection.by_row
        control &= self.withheld is None
        if history_ms or control:
            lead_in = None if math.isinf(history_ms) else input_cache.preprocessor.windows_in(history_ms / step) + 1
            script = Script.continuous(clips, step, lead_in)
        else:
            script = Script.only(clips, scored)
        truth, repetitions = (self._truth(number, script), self._repetitions(script)) if control else (None, [])
        return _Labelled(script, script.labels(scored), truth, repetitions)

    def _truth(self, number: int, script: Script) -> np.ndarray:
        truth, labels = np.full(script.firsts[-1], UNLABELLED), script.labels(self._unthinned[number])
        truth[labels.indexes] = labels.gestures
        return truth

    def _repetitions(self, script: Script) -> list[ScoredRepetition]:
        """The selected spans of a script that plays each recording whole and once."""
        preprocessor, spans = self.ensemble.first.preprocessor, self.data.spans
        length, stride = grid = preprocessor.grid
        clip_of = {clip.recording: index for index, clip in enumerate(script.clips)}
        own = spans[self.selection.spans & np.isin(spans["recording"], list(clip_of))]
        found = []
        for recording, start, stop, gesture, _, onset, end in own.tolist():
            numbers, offset = script.numbers[clip_of[recording]], script.firsts[clip_of[recording]]
            first, last = np.searchsorted(numbers, [ceil_div(start, stride), grid.count_windows(stop)])
            first_after, last_after = np.searchsorted(numbers, [grid.count_windows(onset), ceil_div(end, stride)])
            if first >= last:
                continue
            after_onset, samples = slice(0), numbers[first] * stride + length - start
            if onset > 0 and gesture != self.data.rest and first_after < last_after:
                after_onset = slice(offset + first_after, offset + last_after)
                samples = numbers[first_after] * stride + length - onset
            delay_ms = 1000 * samples / preprocessor.rate_hz
            found.append(ScoredRepetition(gesture, slice(offset + first, offset + last), after_onset, delay_ms))
        return found
