"""The chart of a test's scores session by session."""

from collections.abc import Sequence

from tuner.evaluation.calibration import CALIBRATION_WINDOWS
from tuner.evaluation.results import ConfigResult, session_curves
from tuner.evaluation.sessions import Curve, SessionResult, numbering, sessions_text
from tuner.formatting.words import percent
from tuner.reporting.charts import GREY, INK, Axis, Panel, Plot, Series, colours
from tuner.reporting.figures import literal

_MOST_USERS_NAMED, _MOST_TICKS = 8, 15


def session_chart(result: ConfigResult, others: Sequence[ConfigResult] = ()) -> Plot:
    """The mean over the users beside that of `others`, and then each user. The result needs several sessions."""
    sessions, x = result.sessions, _session_axis(result.sessions)
    drawn = session_curves(result, others)
    means = [_mean_series(curve, colour) for curve, colour in zip(drawn, colours(len(drawn)), strict=True)]
    panels = [Panel(means, x, Axis("balanced accuracy (%)"), "the users' mean" if len(result.users) > 1 else "")]
    caption = "Each session is scored by itself, with gestures in random order."
    if gains := {each.number: each.calibration[0].gains for each in sessions if each.calibration}:
        no_change = Series("no change", [min(gains), max(gains)], [0, 0], INK, "dashes")
        panels.append(Panel([*_user_series(gains), no_change], x, Axis("gain from calibrating (points)"), "each user"))
        caption += f" Each user calibrates once, in their first session. {CALIBRATION_WINDOWS}"
    elif len(result.users) > 1:
        series = _user_series({each.number: each.users for each in sessions})
        panels.append(Panel(series, x, Axis("balanced accuracy (%)"), "each user"))
    if len({frozenset(each.users) for each in sessions}) > 1:
        caption += " Not every user has every session, so the means are over different people."
    title = "Session by session" if others else f"Session by session: {result.label}"
    return Plot(title, caption, panels, answer=sessions_text(sessions))


def _session_axis(sessions: list[SessionResult]) -> Axis:
    if title := numbering(sessions):
        return Axis(literal(title), whole=True)
    named = sessions[:: 1 + (len(sessions) - 1) // _MOST_TICKS]
    return Axis("session", ticks={each.number: literal(each.name, 12) for each in named})


def _mean_series(curve: Curve, colour: str) -> Series:
    notes = [
        f"{session.name}, {curve.name}: {percent(own.mean)} ± {percent(own.std)}, objective {percent(own.objective)}"
        for session, own in zip(curve.sessions, curve.scores, strict=True)
    ]
    numbers, means = [each.number for each in curve.sessions], [100 * each.mean for each in curve.scores]
    return Series(curve.name, numbers, means, colour, "joined", notes)


def _user_series(values: dict[int, dict[str, float]]) -> list[Series]:
    """From a fraction per session's number and user: a line for each user, or one cloud if they are too many."""
    users = list(dict.fromkeys(user for own in values.values() for user in own))
    points = [(user, number, 100 * value) for number, own in values.items() for user, value in own.items()]
    if len(users) > _MOST_USERS_NAMED:
        notes = [f"user {user}: {value:.1f}" for user, _, value in points]
        return [Series("a user", [x for _, x, _ in points], [y for _, _, y in points], GREY, "dots", notes)]
    series = []
    for user, colour in zip(users, colours(len(users)), strict=True):
        own = {number: value for whose, number, value in points if whose == user}
        notes = [f"user {user}: {value:.1f}" for value in own.values()]
        series.append(Series(f"user {user}", list(own), list(own.values()), colour, "joined", notes))
    return series
