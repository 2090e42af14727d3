"""Which of a stored user's repetitions a model is calibrated with."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from emg.data.store import DataSet
from emg.decoding.repetitions import is_constant, least_samples
from emg.signal.preprocessor import Preprocessor


@dataclass(frozen=True)
class CalibrationSplit:
    """The first repetitions of each gesture in a user's first session. A repetition is a labelled span."""

    user: str
    session: int
    calibrating: dict[int, list[int]]
    """Per gesture, the positions of its spans in the order recorded."""
    scored: np.ndarray
    """A mask over the spans: the user's others. It lacks the first session if that has no more of some gesture."""

    @property
    def withheld(self) -> np.ndarray:
        return np.isin(np.arange(len(self.scored)), np.concatenate(list(self.calibrating.values())))

    def recordings(self, data: DataSet, count: int) -> dict[str, list[np.ndarray]]:
        """The first `count` of each gesture, as `Model.calibrated` takes them."""
        classes = data.description.classes
        return {
            classes[gesture]: [_signal(data, span) for span in own[:count]] for gesture, own in self.calibrating.items()
        }


def calibration_splits(
    data: DataSet, spans: np.ndarray, count: int, preprocessor: Preprocessor
) -> dict[str, CalibrationSplit | None]:
    """For each user in the mask `spans`, `count` repetitions; or None if they have too few, or nothing else."""
    return {
        data.users[user]: _split_of(data, user, spans & (data.span_users == user), count, preprocessor)
        for user in np.unique(data.span_users[spans]).tolist()
    }


def _split_of(
    data: DataSet, user: int, own: np.ndarray, count: int, preprocessor: Preprocessor
) -> CalibrationSplit | None:
    sessions, gestures = data.recordings["session"][data.spans["recording"]], data.spans["gesture"]
    session = int(sessions[own].min())
    first = own & (sessions == session)
    long_enough = first & (data.spans["stop"] - data.spans["start"] >= least_samples(preprocessor))
    usable = {}
    for gesture in np.unique(gestures[first]).tolist():
        spans = np.flatnonzero(long_enough & (gestures == gesture)).tolist()
        with_signal = (span for span in spans if not is_constant(_signal(data, span), preprocessor))
        usable[gesture] = list(islice(with_signal, count + 1))
    fewest = min((len(spans) for gesture, spans in usable.items() if gesture != data.rest), default=0)
    has_remainder = fewest > count
    scored = own.copy() if has_remainder else own & ~first
    # Rest is often recorded in a few long spans, and then one of them is left to be scored.
    calibrating = {gesture: spans[:-1] if has_remainder else spans[:count] for gesture, spans in usable.items()}
    calibrating = {gesture: spans for gesture, spans in calibrating.items() if spans}
    if fewest < count or len(calibrating) < 2 or not scored.any():
        return None
    scored[np.concatenate(list(calibrating.values()))] = False
    return CalibrationSplit(data.users[user], session, calibrating, scored)


def _signal(data: DataSet, span: int) -> np.ndarray:
    recording, start, stop, *_ = data.spans[span].tolist()
    return data.samples(recording)[start:stop]
