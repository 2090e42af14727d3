"""Why a model fails a test user, in words, with the setting that may help."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from emg.data.names import plural
from emg.data.ring import placement_text
from emg.evaluation.diagnosis import Cause, Diagnosis
from emg.evaluation.measurements import Counts
from emg.evaluation.metrics import balanced_accuracy
from tuner.spaces.document import ConfigTree, Params, flattened

WORST_USERS = 3
"""How many users are explained without being asked for."""
_FAR_BELOW_OWN = 0.1


class Peers(NamedTuple):
    """How the model does on a typical other user, and who those others are."""

    accuracy: float
    name: str


def peers_of(user: str, validated: Sequence[float], tested: Mapping[str, float]) -> Peers | None:
    """The model's validation users, or if it has none the other test users."""
    if validated:
        return Peers(median(validated), "its validation users")
    others = [accuracy for other, accuracy in tested.items() if other != user]
    return Peers(median(others), "the other test users") if others else None


def explanation(
    counts: Counts,
    diagnosis: Diagnosis | None,
    classes: Sequence[str],
    config: ConfigTree,
    peers: Peers | None = None,
    calibrated: str | None = None,
) -> str:
    """The causes and their remedies, then the figures. `counts` is the user's confusion matrix under `config`.

    `calibrated` says what a calibration did for the user, if that was measured.
    """
    confusion = _commonest_confusion(np.array(counts), classes)
    if diagnosis is None:
        return confusion
    settings, accuracy = flattened(config), balanced_accuracy(np.array(counts))
    causes = [_cause(cause, diagnosis, classes, settings) for cause in diagnosis.causes]
    shortfall = (diagnosis.own_accuracy or 0) - accuracy
    if shortfall > _FAR_BELOW_OWN:
        if peers and peers.accuracy - accuracy < shortfall / 2:  # most of the shortfall is everybody's
            causes.insert(0, _weak_model(peers))
        elif not causes:
            causes = [_unlike_training_users(settings, offers_calibration=calibrated is None)]
    return " ".join(filter(None, [*(causes or ["No cause stands out."]), calibrated, confusion, _figures(diagnosis)]))


def sentences(explained: str) -> list[str]:
    """An explanation's sentences. The first is the main cause."""
    return re.split(r"(?<=\.) (?=[A-Z(])", explained)


def grouped(explanations: Mapping[str, str]) -> dict[str, str]:
    """The users' explanations with each sentence once, by the names of all those of whom it is said."""
    users_of: dict[str, list[str]] = defaultdict(list)
    for user, explained in explanations.items():
        for sentence in sentences(explained):
            users_of[sentence].append(user)
    said_of: dict[str, list[str]] = defaultdict(list)
    for sentence, users in sorted(users_of.items(), key=lambda item: -len(item[1])):
        said_of[", ".join(users)].append(sentence)
    return {names: " ".join(said) for names, said in said_of.items()}


def _weak_model(peers: Peers) -> str:
    """The figure has a sentence of its own, since it may differ between users who share the cause."""
    return (
        "The model is the main cause: train or search for longer, or add training users. "
        f"It typically gets only {peers.accuracy:.0%} right for {peers.name} too."
    )


def _unlike_training_users(settings: Params, offers_calibration: bool) -> str:
    remedy = "more training users" if settings.get("adapt") else "`adapt` or more training users"
    remedy += ", or calibrate" if offers_calibration else ""
    alternative = ", or else alignment misjudges their band" if settings.get("align.enabled") else ""
    return f"Their gestures are distinct, but unlike the training users'{alternative}: try {remedy}."


def _cause(cause: Cause, found: Diagnosis, classes: Sequence[str], settings: Params) -> str:
    match cause:
        case "dead channel":
            channels = ", ".join(str(channel + 1) for channel in found.dead_channels)
            more = "raise" if settings.get("augment.channel_dropout") else "try"
            return (
                f"No gesture shows on {plural('channel', len(found.dead_channels))} {channels}: check the contact, or "
                f"{more} `augment.channel_dropout`."
            )
        case "rest under labels":
            uncropped = ", and set `window.crop: true`" if settings.get("window.crop") is False else ""
            return f"Their gesture labels cover much rest: prepare the data set with `--trim`{uncropped}."
        case "turned band":
            return f"Their band looks {_placements(found)}: {_against_turning(settings)}."
        case "weak signal":
            remedy = "check the band's fit" if settings.get("norm.kind") == "running" else "try `norm.kind: running`"
            return f"Their signal is weak: {remedy}."
    first, second = (classes[gesture] for gesture in found.alike or ())
    return f"Their own {first} and {second} look alike: record them anew, or merge them with `--rename`."


def _against_turning(settings: Params) -> str:
    if not settings.get("align.enabled"):
        return "try `align.enabled: true`"
    remedy = "`augment.rotation`" if settings.get("memory.enabled") else "`memory.enabled: true`"
    return f"alignment is on, so if it does not settle, try {remedy}"


def _placements(found: Diagnosis) -> str:
    placements = found.placements or []
    turned = [placement_text(placement, found.channels) for placement in placements if placement]
    text = " or ".join(dict.fromkeys(turned))
    return text if len(turned) == len(placements) else f"{text} in {len(turned)} of {len(placements)} sessions"


def _commonest_confusion(counts: np.ndarray, classes: Sequence[str]) -> str:
    fractions = counts / np.maximum(counts.sum(1, keepdims=True), 1)
    np.fill_diagonal(fractions, 0)
    if not fractions.any():
        return "The model makes no error."
    made, decided = divmod(int(fractions.argmax()), len(classes))
    return f"The model takes {fractions.max():.0%} of their {classes[made]} for {classes[decided]}."


def _figures(found: Diagnosis) -> str:
    figures = []
    if found.placements and not any(found.placements):
        figures.append("band not turned")
    if found.strength is not None:
        figures.append(f"strength {found.strength:.2g} times the usual")
    if found.own_accuracy is not None:
        figures.append(f"{found.own_accuracy:.0%} right when trained on themselves")
    if found.resting_share is not None:
        figures.append(f"{found.resting_share:.0%} rest under their gesture labels")
    return f"({', '.join(figures).capitalize()}.)" if figures else ""
