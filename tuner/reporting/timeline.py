"""One test session as a chart: its signal, its true gestures, the decisions and the placement in force."""

from itertools import groupby

import numpy as np

from emg.evaluation.control import UNLABELLED
from tuner.reporting.charts import BLUE, GREEN, GREY, RED, Interval, Timeline, Track
from tuner.store.records.measurements import SessionTimeline

_PALE = "#d9dee4"


def timeline_chart(session: SessionTimeline, classes: list[str]) -> Timeline:
    amplitudes = np.array(session.amplitudes, float).T
    channels = len(amplitudes) if amplitudes.size else 0
    truth, decisions, placements = map(np.array, (session.truth, session.decisions, session.placements))
    labelled, used = truth != UNLABELLED, np.unique(placements)

    def track(name: str, colour: str, thickness: float, lanes: np.ndarray, shown: np.ndarray) -> Track:
        return Track(name, colour, thickness, _runs(np.where(shown, lanes, -1), session.step_s))

    gestures = [
        track("true gesture", _PALE, 0.9, truth, labelled),
        track("right decision", BLUE, 0.4, decisions, decisions == truth),
        track("wrong decision", RED, 0.4, decisions, labelled & (decisions != truth)),
        track("decision without a label", GREY, 0.4, decisions, ~labelled),
    ]
    return Timeline(
        f"One session of test user {session.user}",
        "What the model decided, moment by moment, with the first seed. Each decision lies in its gesture's lane, so "
        "a wrong one lies outside the pale bars. The placement is the turn of the band that alignment assumes.",
        seconds=len(decisions) * session.step_s,
        signal=amplitudes if channels else None,
        gesture_names=classes,
        gestures=[each for each in gestures if each.intervals],
        placement_names=[_placement_name(placement, channels) for placement in used.tolist()],
        placements=Track("placement", GREEN, 0.25, _runs(np.searchsorted(used, placements), session.step_s)),
    )


def _runs(lanes: np.ndarray, step_s: float) -> list[Interval]:
    """The intervals in which `lanes` stays the same, but for those where it is negative."""
    runs, start = [], 0
    for lane, steps in groupby(lanes.tolist()):
        length = len(list(steps))
        if lane >= 0:
            runs.append(Interval(lane, round(start * step_s, 4), round(length * step_s, 4)))
        start += length
    return runs


def _placement_name(placement: int, channels: int) -> str:
    if placement == 0:
        return "unrotated"
    if not channels or placement < channels:
        return f"turned back by {channels - placement}" if 0 < channels < 2 * placement else f"turned by {placement}"
    turn = placement - channels
    return f"mirrored, turned by {turn}" if turn else "mirrored"
