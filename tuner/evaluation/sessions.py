"""A tested config's scores session by session, in `shuffled`, which show how it holds up from day to day."""

import re
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from emg.config import Objective
from emg.data.names import natural, some
from emg.evaluation.calibrated_user import CalibratedUser
from emg.evaluation.measurements import Counts, Measurements
from emg.evaluation.statistics import points
from tuner.evaluation.calibration import CalibratedScores, calibrated_columns
from tuner.formatting.words import counted, percent
from tuner.store.records import FinalTest, Scores, WithScores, accuracies_of, mean_metrics

_NUMBERED = re.compile(r"(\D*)(\d{1,4})")  # such as day30, but not a date
SERIES = 4
"""From so many sessions on, their curve is what a test's last screen shows."""
_HARM = 0.05  # the loss in balanced accuracy above which one user is named


class SessionResult(WithScores):
    """The users' sessions of one name. Where users share few names, as with dates, it is everyone's n-th session."""

    name: str
    number: int
    """Where it lies on an axis: the number in its name if all are named like `day30`, and else its place from 1."""
    scores: Scores
    users: dict[str, float]
    """Each user's balanced accuracy."""
    calibration: list[CalibratedScores]
    """For each number of repetitions, if the test calibrated anyone who has this session."""
    rows: list[dict[str, Any]] = Field(default_factory=list, exclude=True)
    """Each user's metrics, with the name of their `session` and its `session_order` among theirs, from 1."""


class Curve(NamedTuple):
    """The scores of one way to decide, in the sessions that have them."""

    name: str
    sessions: list[SessionResult]
    scores: list[Scores]


def session_results(test: FinalTest, seeds: Sequence[Measurements], objective: Objective) -> list[SessionResult]:
    """In the order recorded, with the seeds averaged user by user. Records of earlier releases give none."""
    for seed in seeds:  # an earlier release may have scored some seeds or users of a test that was then resumed
        if not seed.outcome or {each.user for each in seed.sessions or ()} != seed.outcome.users.keys():
            return []
    confusions, calibrated = [_confusions(seed) for seed in seeds], [seed.calibrated or {} for seed in seeds]
    aligned, results = _aligned({user: list(own) for user, own in confusions[0].items()}), []
    for number, (name, own_names) in zip(_numbers(list(aligned)), aligned.items(), strict=True):
        metrics = {
            user: mean_metrics([seed[user][own] for seed in confusions], test.data.rest)
            for user, own in own_names.items()
        }
        accuracies, by_method = accuracies_of(metrics), [_by_method(seed, own_names) for seed in calibrated]
        calibration = [CalibratedScores.of(by_method, count, objective) for count in test.calibrate if by_method[0]]
        rows = [
            {"user": user, "session": own, "session_order": 1 + list(confusions[0][user]).index(own)}
            | metrics[user]
            | calibrated_columns(calibration, user)
            for user, own in own_names.items()
        ]
        scores = Scores.of(accuracies.values(), objective)
        results.append(
            SessionResult(name=name, number=number, scores=scores, users=accuracies, calibration=calibration, rows=rows)
        )
    return results


def _confusions(seed: Measurements) -> dict[str, dict[str, Counts]]:
    """User → session → confusion matrix, with each user's sessions in the order recorded."""
    found: dict[str, dict[str, Counts]] = defaultdict(dict)
    for each in seed.sessions or ():
        found[each.user][each.name] = np.add(found[each.user].get(each.name, 0), each.confusion).tolist()
    return dict(sorted(found.items(), key=lambda item: natural(item[0])))


def _by_method(calibrated: dict[str, CalibratedUser], own_names: dict[str, str]) -> dict[str, dict[str, float]]:
    """User → method → balanced accuracy, of those who were scored after a calibration in their session of that name."""
    scored = {user: own.by_session.get(own_names[user], {}) for user, own in calibrated.items() if user in own_names}
    return {user: own["shuffled"] for user, own in scored.items() if "shuffled" in own}


def _aligned(sessions: dict[str, list[str]]) -> dict[str, dict[str, str]]:
    """Which of the users' `sessions` are scored together: name → user → their own name for it, in order."""
    places = defaultdict(list)
    for own in sessions.values():
        for place, name in enumerate(own):
            places[name].append(place)
    most = max(map(len, sessions.values()), default=0)
    if len(places) >= 2 * most:
        return {
            f"#{place + 1}": {user: own[place] for user, own in sessions.items() if place < len(own)}
            for place in range(most)
        }
    names = sorted(places, key=natural)
    if any(own != sorted(own, key=natural) for own in sessions.values()):  # such as `training`, then `test`
        names.sort(key=lambda name: fmean(places[name]))
    return {name: {user: name for user, own in sessions.items() if name in own} for name in names}


def _numbers(names: list[str]) -> list[int]:
    parts = [found for name in names if (found := _NUMBERED.fullmatch(name))]
    numbers = sorted({int(found[2]) for found in parts})
    is_numbered = len({found[1] for found in parts}) == 1 and [int(found[2]) for found in parts] == numbers
    return numbers if is_numbered and len(parts) == len(names) else list(range(1, len(names) + 1))


def numbering(sessions: Sequence[SessionResult]) -> str | None:
    """What the sessions' numbers count, such as `day`. None if they are not those of their names."""
    parts = [_NUMBERED.fullmatch(each.name) for each in sessions]
    words = {found and int(found[2]) == each.number and found[1] for found, each in zip(parts, sessions, strict=True)}
    word = words.pop()
    return None if words or not isinstance(word, str) else word.strip(" _-#") or "session"


def session_rows(sessions: Sequence[SessionResult]) -> list[dict[str, Any]]:
    """One row per user and session, with each user's sessions together and in the order recorded."""
    rows = (row for each in sessions for row in each.rows)
    return sorted(rows, key=lambda row: (natural(row["user"]), row["session_order"]))


def curves(sessions: Sequence[SessionResult], label: str) -> list[Curve]:
    """The curve of the config with that `label` or, if it was calibrated, those of the calibration."""
    calibrated = [each for each in sessions if each.calibration]
    if not calibrated:
        return [Curve(label, list(sessions), [each.scores for each in sessions])]
    found = [Curve("not calibrated", calibrated, [each.calibration[0].stranger for each in calibrated])]
    for own in zip(*(each.calibration for each in calibrated), strict=True):
        shown = counted(own[0].repetitions, "repetition")
        found.append(Curve(f"calibrated, {shown}", calibrated, [each.calibrated for each in own]))
        found.append(Curve(f"LDA on only {shown}", calibrated, [each.lda for each in own]))
    return found


def sessions_text(sessions: Sequence[SessionResult]) -> str:
    """What changes between several sessions: where calibrating does harm, or else the best and the worst."""
    calibrated = {each.name: each.calibration[0] for each in sessions if each.calibration}
    if not calibrated:
        worst, *_, best = sorted(sessions, key=lambda each: each.scores.mean)
        return (
            f"Over {len(sessions)} sessions, the mean balanced accuracy is between {percent(worst.scores.mean)} "
            f"({worst.name}) and {percent(best.scores.mean)} ({best.name})."
        )
    gains = sorted((fmean(each.gains.values()), name) for name, each in calibrated.items())
    count, helped = next(iter(calibrated.values())).repetitions, sum(gain > 0 for gain, _ in gains)
    text = f"Calibrating with {counted(count, 'repetition')} raises the mean in {helped} of "
    text += counted(len(gains), "session")
    if losses := [f"{name} ({points(gain)} points)" for gain, name in gains if gain < 0]:
        text += f", and lowers it in {some(losses, 3)}"
    gain, user, name = min((gain, user, name) for name, each in calibrated.items() for user, gain in each.gains.items())
    return f"{text}. User {user} loses {-100 * gain:.1f} points by it in {name}." if gain < -_HARM else f"{text}."
