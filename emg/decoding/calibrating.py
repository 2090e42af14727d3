"""Fitting a model's `Calibration` to one wearer's labelled repetitions, and saying which of them look wrong."""

from collections.abc import Iterator, Sequence
from itertools import combinations, compress
from typing import cast

import numpy as np

from emg.decoding.repetitions import Repetition, spread
from emg.decoding.voters import Calibration, Voter, Voters
from emg.errors import InputError
from emg.fitting.templates import fit_templates
from emg.runtime.descriptors import descriptors_of
from emg.runtime.filtering import LiveWindows
from emg.runtime.placement import PlacementPrior
from emg.runtime.stage import Chunk, TakesLabels, run
from emg.runtime.windows import Windowing

_CLASSIFIED = 8  # windows of a repetition, under each placement
_POWER_FLOOR = 1e-4  # of the wearer's power
_FLOOR = 0.02  # is added to a probability, so that one gesture that the model misjudges cannot rule
_UNTURNED, _UNMIRRORED = 0.5, 0.5  # prior log odds,
_IF_ALONE = 4  # and how many times as much is added for a single gesture, which may just be unusual
_ALIKE = 2.0  # the distance between two repetitions, in standard deviations, below which they cannot be told apart
_SURE = 0.8
_LIKELY_REST = 0.5  # the stranger's model's probability, over all placements
_AS_REST, _ABOVE_REST = 1.4, 6.0  # ratios of a channel's amplitude to that at rest
_BELOW_OTHERS = 0.5  # the strongest channel's amplitude over that in the wearer's median repetition
_MISSED = "looks like rest, as if the cue was missed, so it was not used. Record it again."
_SWAPPED = 2.0  # the log odds for two labels exchanged, above which that is said


def calibrate(
    voters: Voters, repetitions: list[Repetition], classes: Sequence[str], ring: bool
) -> tuple[Calibration, list[str]]:
    """The calibration, and the warnings about its repetitions. `ring` is whether the electrodes form one."""
    windowing, rest = voters.first.windowing, voters.rest
    ring, gestures = ring and windowing.has_signal, np.array([each.gesture for each in repetitions])
    judged = [_under_placements(voter, repetitions, ring) for voter in voters]
    descriptors, floor = described(voters, repetitions)
    channels = windowing.channels if windowing.has_signal else 0
    missed = np.zeros(len(repetitions), bool)
    if rest is not None and channels:
        log_amplitudes = np.array([np.median(own[:, :channels], axis=0) for own in descriptors])
        chances = np.mean([own[..., rest].mean(0) for own in judged], axis=0)
        missed = _missed_cues(log_amplitudes, chances, gestures == rest)
    warnings = [f"{each.name}: {_MISSED}" for each in compress(repetitions, missed)]
    repetitions, descriptors = list(compress(repetitions, ~missed)), list(compress(descriptors, ~missed))
    gestures, judged = gestures[~missed], [own[:, ~missed] for own in judged]
    if (gestures == rest).all():
        return Calibration([0] * len(judged), None), [*warnings, "No gesture is left, so nothing was learnt."]

    placements = [_likeliest_placement(own, gestures, rest) for own in judged]
    votes = [own[placement] for own, placement in zip(judged, placements, strict=True)]
    vote, confusions = np.mean(votes, axis=0), np.eye(len(classes))
    shown = {
        gesture: np.concatenate([descriptors[index] for index in np.flatnonzero(gestures == gesture)])
        for gesture in np.unique(gestures).tolist()
    }
    summaries = [_summary(voter, repetitions, placed) for voter, placed in zip(voters, placements, strict=True)]
    for index, (voter, summary) in enumerate(zip(voters, summaries, strict=True)):
        if summary is not None:  # the templates correct the confusions that are left after the labels
            votes[index] = _under_placements(voter.started_from(summary), repetitions, ring)[placements[index]]
    vote_with_labels = np.mean(votes, axis=0)
    confusions[list(shown)] = [vote_with_labels[gestures == gesture].mean(0) for gesture in shown]
    templates = fit_templates(shown, confusions, rest, channels, ring, floor)
    # Each repetition is judged apart, since a wrong one widens its gesture's template until it fits.
    apart = fit_templates(dict(enumerate(descriptors)), np.eye(len(descriptors)), None, channels, ring, floor)
    warnings += _suspect_labels(repetitions, apart.means @ apart.axes, vote, classes)
    if pair := _swapped_pair(judged, gestures, rest):
        first, second = (classes[gesture] for gesture in pair)
        warnings.append(f"'{first}' and '{second}' look swapped. Check their labels: they were used as given.")
    # On a turned band one gesture looks like another, which only the whole set tells apart.
    if ring and templates.known[np.arange(len(classes)) != rest].mean() <= 0.5:
        warnings.append("Only the band's placement was learnt. To learn the gestures too, show over half of them.")
        return Calibration(placements, None), warnings
    return Calibration(placements, templates, summaries), warnings


def _summary(voter: Voter, repetitions: list[Repetition], placement: int) -> np.ndarray | None:
    """What the voter's classifier keeps of the repetitions under this placement, if it takes labels."""
    if not isinstance(voter.classifier, TakesLabels):
        return None
    inputs: dict[int, list[np.ndarray]] = {}
    for each in repetitions:
        chunk = run(voter.before, _windowed(voter, each))
        if placement:
            chunk.placements = np.full(len(chunk.shift), placement)
        inputs.setdefault(each.gesture, []).append(chunk.inputs())
    return voter.classifier.summarise({gesture: np.concatenate(own) for gesture, own in inputs.items()})


def described(voters: Voters, repetitions: list[Repetition]) -> tuple[list[np.ndarray], float]:
    """The descriptors of each repetition's contraction, and the power floor that they were computed with."""
    chunks = [_windowed(voters.first, each) for each in repetitions]
    power = np.mean([each.signal.astype(np.float32).var(0, dtype=float) for each in chunks])
    floor = _POWER_FLOOR * float(power) + 1e-30
    return [descriptors_of(each.windows, floor) for each in chunks], floor


def _windowed(voter: Voter, repetition: Repetition) -> Chunk:
    """A whole repetition, of which the windows of its contraction are to be decided."""
    for stage in voter.to_windows:
        stage.new_recording()
    chunk = run(voter.to_windows, Chunk(repetition.signal, repetition.signal))
    cast(LiveWindows, chunk.windows).keep_only(repetition.windows)
    return chunk


def _under_placements(voter: Voter, repetitions: list[Repetition], ring: bool) -> np.ndarray:
    """The mean probabilities (placements, repetitions, gestures), at the strength that all the repetitions show."""
    count = _placement_count(voter.windowing) if ring else 1
    chunks, found = [run(voter.before, _windowed(voter, each)) for each in repetitions], []
    for chunk in chunks:
        chosen = spread(np.arange(len(chunk.shift)), _CLASSIFIED)
        cast(LiveWindows, chunk.windows).keep_only(np.tile(chosen, count))
        placed = np.repeat(np.arange(count), len(chosen))
        shift, gain = (each[-1:].repeat(len(placed), 0) for each in (chunks[-1].shift, chunks[-1].gain))
        tried = run([voter.classifier], Chunk(windows=chunk.windows, shift=shift, gain=gain, placements=placed))
        found.append(tried.probabilities.reshape(count, len(chosen), -1).mean(1))
    return np.stack(found, axis=1)


def _placement_count(windowing: Windowing) -> int:
    try:
        return len(windowing.placement_orders)
    except InputError:  # its features cannot be turned
        return 1


def _likeliest_placement(probabilities: np.ndarray, gestures: np.ndarray, rest: int | None) -> int:
    return int(_placement_scores(probabilities, gestures, rest).argmax())


def _placement_scores(probabilities: np.ndarray, gestures: np.ndarray, rest: int | None) -> np.ndarray:
    """The log odds of each placement, if the repetitions are these `gestures`. Each gesture counts once."""
    right = np.log(probabilities[:, np.arange(len(gestures)), gestures] + _FLOOR)
    caution = 1 + _IF_ALONE / len(set(gestures.tolist()) - {rest}) ** 2
    prior = PlacementPrior(caution * _UNTURNED, unmirrored=_UNMIRRORED)
    return prior.added_to(right @ (1 / np.bincount(gestures)[gestures]))


def _missed_cues(log_amplitudes: np.ndarray, chances: np.ndarray, is_rest: np.ndarray) -> np.ndarray:
    """Which repetitions of gestures are rest, given their channels' strengths and the model's `chances` of rest.

    The model alone would take all of a weak wearer's gestures for rest, so it only confirms what their own show.
    """
    is_likely = chances > _LIKELY_REST
    if not is_rest.any():
        strongest = log_amplitudes.max(1)
        return np.asarray(is_likely & (strongest - np.median(strongest) < np.log(_BELOW_OTHERS)))
    above = log_amplitudes - np.median(log_amplitudes[is_rest], axis=0)
    is_same, is_weak = np.abs(above).max(1) < np.log(_AS_REST), above.max(1) < np.log(_ABOVE_REST)
    return np.asarray(~is_rest & (is_same | (is_weak & is_likely)))


def _swapped_pair(judged: list[np.ndarray], gestures: np.ndarray, rest: int | None) -> tuple[int, int] | None:
    """The two gestures whose labels the pipelines would most clearly exchange, each time under the best placement.

    A turned band also makes gestures look like each other, but not just two.
    """

    def score(labels: np.ndarray) -> float:
        return float(np.mean([_placement_scores(own, labels, rest).max() for own in judged]))

    scores = {
        (first, second): score(np.select([gestures == first, gestures == second], [second, first], gestures))
        for first, second in combinations(sorted(set(gestures.tolist()) - {rest}), 2)
    }
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best and scores[best] > score(gestures) + _SWAPPED else None


def _suspect_labels(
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
