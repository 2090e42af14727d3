"""How a window becomes a decision. A stream and the playback of a stored session both supply their windows to this."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from emg.adaptation.base import Estimates, Passage, Wearer
from emg.config import Config
from emg.decoding.advice import Advice
from emg.decoding.ensemble import Ensemble
from emg.decoding.monitor import SignalWarning
from emg.decoding.pipeline import Pipeline, soft_vote
from emg.decoding.rejection import Rejector
from emg.decoding.smoothing import Smoother
from emg.learner import Learner

Supplied = TypeVar("Supplied", bound=Passage)


@dataclass(frozen=True)
class Decisions:
    """The decisions on some windows, one entry per window."""

    samples: np.ndarray
    """How many samples of the recording had arrived when each window ended."""
    probabilities: np.ndarray
    gestures: np.ndarray
    """Positions in the model's `classes`: the likeliest gesture, or rest where that was `rejected`."""
    rejected: np.ndarray
    warnings: tuple[SignalWarning, ...] = ()
    """Not per window: the ways in which a stream's signal was unlike the training data's meanwhile."""
    advice: Advice | None = None
    """Only for a whole recording: what a stream's `advice` would be at its end."""


class Chain:
    """One session's way from windows to decisions: `vote`, then `decide`. It is given one window in `step`."""

    def __init__(self, ensemble: Ensemble, config: Config, step: int = 1) -> None:
        calibration, self._first = ensemble.calibration, ensemble.first

        def started(pipeline: Pipeline, own: Config) -> Wearer:
            wearer, number = pipeline.adaptation.start(own, step), list(ensemble).index(pipeline)
            return calibration.placed(wearer, number, pipeline.preprocessor) if calibration else wearer

        self._decoders = [
            {pipeline: started(pipeline, own) for pipeline in pipelines} for own, pipelines in ensemble.decoders(config)
        ]
        """Per decoder, the wearer of each of its pipelines."""
        self._preprocessor, first = ensemble.first.preprocessor, ensemble.first.adaptation
        self._tracker = (
            calibration.tracker(config.calibration, self._preprocessor, first.rest, step) if calibration else None
        )
        self._smoother = Smoother(self._preprocessor.windows_in(config.smooth_ms / step), first.classes)
        self._rejector = Rejector(config.reject, first.rest, self._preprocessor.step_ms(step))

    def vote(
        self, passages: Mapping[Pipeline, Supplied], classify: Callable[[Supplied, Estimates], np.ndarray]
    ) -> np.ndarray:
        """The probabilities of the next windows. `classify` gives those of one pipeline's members."""
        of_decoders = []
        for wearers in self._decoders:
            of_folds = []
            for pipeline, wearer in wearers.items():
                estimates = wearer.observe(passages[pipeline])
                of_folds.append(wearer.corrected(classify(passages[pipeline], estimates), estimates))
            first = next(iter(wearers))
            of_decoders.append(wearers[first].corrected_vote(soft_vote(of_folds), passages[first]))
        votes = soft_vote(of_decoders)
        return self._tracker.corrected_vote(votes, passages[self._first]) if self._tracker else votes

    def decide(self, votes: np.ndarray, numbers: np.ndarray) -> Decisions:
        """Smooth the `votes` on the windows that have these `numbers` in their recordings, and reject the unsure."""
        probabilities, (length, stride) = self._smoother.update(votes), self._preprocessor.grid
        return Decisions(numbers * stride + length, probabilities, *self._rejector.update(probabilities))

    def learners(self) -> dict[str, Learner]:
        """All that learns, by its name in a stream's file.

        Parts are numbered by pipeline, as `norm0` and `norm1`. A decoder's folds share one self-calibration, so those
        are numbered by decoder, as `adapter` and `adapter1`.
        """
        named: dict[str, Learner | None] = {"smoother": self._smoother, "rejector": self._rejector}
        named["tracker"] = self._tracker
        for decoder, wearers in enumerate(self._decoders):
            for number, wearer in enumerate(wearers.values(), decoder * len(wearers)):
                for name, part in wearer.learners().items():
                    named.setdefault(f"{name}{(decoder or '') if name == 'adapter' else number}", part)
        return {name: part for name, part in named.items() if part}
