"""Fitting a model's `Calibration` to one wearer's labelled repetitions, and saying which of them look wrong."""

from collections.abc import Iterator, Sequence

import numpy as np

from emg.adaptation.base import Estimates
from emg.adaptation.calibration import Calibration
from emg.adaptation.calibration.templates import descriptors_of, fit_templates
from emg.config import Config
from emg.decoding.ensemble import Ensemble
from emg.decoding.pipeline import Pipeline
from emg.decoding.repetitions import Repetition, spread
from emg.decoding.stream import Arriving
from emg.errors import InputError
from emg.signal.preprocessor import Preprocessor

_CLASSIFIED = 8  # windows of a repetition, under each placement
_POWER_FLOOR = 1e-4  # of the wearer's power
_FLOOR = 0.02  # is added to a probability, so that one gesture that the model misjudges cannot rule
_UNTURNED, _UNMIRRORED = 0.5, 0.5  # prior log odds,
_IF_ALONE = 4  # and how many times as much is added for a single gesture, which may just be unusual
_ALIKE = 2.0  # the distance between two repetitions, in standard deviations, below which they cannot be told apart
_SURE = 0.8


def calibrate(
    ensemble: Ensemble, config: Config, repetitions: list[Repetition], classes: Sequence[str], ring: bool
) -> tuple[Calibration, list[str]]:
    """The calibration, and the warnings about its repetitions. `ring` is whether the electrodes form one."""
    preprocessor, rest = ensemble.first.preprocessor, ensemble.first.adaptation.rest
    ring, gestures = ring and preprocessor.has_signal, np.array([each.gesture for each in repetitions])
    configs = {pipeline: own for own, pipelines in ensemble.decoders(config) for pipeline in pipelines}
    passages = {pipeline: [_passage(pipeline, own, each) for each in repetitions] for pipeline, own in configs.items()}
    placements, votes = [], []
    for pipeline in ensemble:
        probabilities = _under_placements(pipeline, configs[pipeline], passages[pipeline], ring)
        placements.append(_likeliest_placement(probabilities, gestures, rest))
        votes.append(probabilities[placements[-1]])

    descriptors, floor = described(ensemble, config, repetitions)
    vote, confusions = np.mean(votes, axis=0), np.eye(len(classes))
    shown = {
        gesture: np.concatenate([descriptors[index] for index in np.flatnonzero(gestures == gesture)])
        for gesture in np.unique(gestures).tolist()
    }
    confusions[list(shown)] = [vote[gestures == gesture].mean(0) for gesture in shown]
    channels = preprocessor.channels if preprocessor.has_signal else 0
    templates = fit_templates(shown, confusions, rest, channels, ring, floor)
    # Each repetition is judged apart, since a wrong one widens its gesture's template until it fits.
    apart = fit_templates(dict(enumerate(descriptors)), np.eye(len(descriptors)), None, channels, ring, floor)
    warnings = list(_doubts(repetitions, apart.means @ apart.axes, vote, classes))
    # On a turned band one gesture looks like another, which only the whole set tells apart.
    if ring and templates.known[np.arange(len(classes)) != rest].mean() <= 0.5:
        warnings.append("Only the band's placement was learnt. To learn the gestures too, show over half of them.")
        return Calibration(placements, None), warnings
    return Calibration(placements, templates), warnings


def described(ensemble: Ensemble, config: Config, repetitions: list[Repetition]) -> tuple[list[np.ndarray], float]:
    """The descriptors of each repetition's contraction, and the power floor that they were computed with."""
    passages = [_passage(ensemble.first, config.decoders[0], each) for each in repetitions]
    floor = _POWER_FLOOR * float(np.mean([each.signal()[0][0].var(0, dtype=float) for each in passages])) + 1e-30
    return [descriptors_of(each, ensemble.first.preprocessor, floor) for each in passages], floor


def _passage(pipeline: Pipeline, config: Config, repetition: Repetition) -> Arriving:
    """A whole repetition, of which the windows of its contraction are to be decided."""
    passage, samples = Arriving(pipeline, config), len(repetition.signal)
    passage.take(repetition.signal)
    passage.advance(samples, 0, int(pipeline.preprocessor.grid.count_windows(samples)))
    passage.keep_only(repetition.windows)
    return passage


def _under_placements(pipeline: Pipeline, config: Config, passages: list[Arriving], ring: bool) -> np.ndarray:
    """The mean probabilities (placements, repetitions, gestures), at the strength that all the repetitions show."""
    wearer, count = pipeline.adaptation.start(config), _placement_count(pipeline.preprocessor) if ring else 1
    last = [wearer.observe(passage) for passage in passages][-1]
    found = []
    for passage in passages:
        chosen = spread(passage.signal()[0][2], _CLASSIFIED)
        placed = np.repeat(np.arange(count), len(chosen))
        estimates = Estimates(last.shift[-1:], last.gain[-1:], placed)
        found.append(passage.classify(estimates, np.tile(chosen, count)).reshape(count, len(chosen), -1).mean(1))
    return np.stack(found, axis=1)


def _placement_count(preprocessor: Preprocessor) -> int:
    try:
        return len(preprocessor.placement_orders)
    except InputError:  # its features cannot be turned
        return 1


def _likeliest_placement(probabilities: np.ndarray, gestures: np.ndarray, rest: int | None) -> int:
    right = np.log(probabilities[:, np.arange(len(gestures)), gestures] + _FLOOR)
    scores = right @ (1 / np.bincount(gestures)[gestures])
    caution = 1 + _IF_ALONE / len(set(gestures.tolist()) - {rest}) ** 2
    scores[: len(scores) // 2] += _UNMIRRORED
    scores[0] += caution * _UNTURNED
    return int(scores.argmax())


def _doubts(
    repetitions: list[Repetition], centres: np.ndarray, probabilities: np.ndarray, classes: Sequence[str]
) -> Iterator[str]:
    """Per repetition, `centres` has its mean in standard deviations, and `probabilities` the stranger's model's."""
    gestures = np.array([each.gesture for each in repetitions])
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    np.fill_diagonal(distances, np.inf)
    for index, (name, gesture, *_) in enumerate(repetitions):
        nearest, taken_for = distances[index].argmin(), probabilities[index].argmax()
        other, has_siblings = gestures[nearest], (gestures == gesture).sum() > 1
        is_contradicted = (probabilities[gestures == taken_for].argmax(1) == taken_for).any()
        if other != gesture and (has_siblings or distances[index, nearest] < _ALIKE):
            yield f"{name}: looks like this wearer's '{classes[other]}'. Check its label, or make the two differ."
        elif taken_for != gesture and probabilities[index, taken_for] > _SURE and not is_contradicted:
            yield f"{name}: looks like other people's '{classes[taken_for]}'. Check its label."
