"""The charts of how a search's trials scored.

They show each trial's own scores. A confirmation has other seeds, so its scores do not belong on the same axis.
"""

from collections.abc import Callable, Sequence

import numpy as np

from tuner.formatting.words import percent
from tuner.reporting.charts import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, Axis, Chart, Heat, Panel, Plot, Series
from tuner.searching.leaderboard import RankedTrial, pareto_front, ranked_by_own_scores
from tuner.store.records import BASELINE
from tuner.trials.caveats import usability_text

Place = Callable[[RankedTrial], tuple[float, float]]
_KINDS = {
    "pruned": GREY,
    "over the limits": RED,
    "finished": BLUE,
    "ensemble": PURPLE,
    "confirmed": GREEN,
    "baseline": ORANGE,
}


def scored(ranked: list[RankedTrial]) -> list[RankedTrial]:
    """The trials that have ended with a score on all validation users."""
    return [each for each in ranked if each.scores and each.trial.state != "running"]


def score(entry: RankedTrial, key: str = "objective") -> float:
    """One of a trial's own scores, in percent."""
    return 100 * getattr(entry.trial.scores, key)


def note(entry: RankedTrial) -> str:
    """What pointing at a trial tells."""
    scores = ", ".join(f"{key} {percent(value)}" for key, value in entry.trial.scores or ())
    return "\n".join(filter(None, [f"trial {entry.trial.id}: {scores}", usability_text(entry.trial.usability)]))


def history(ranked: list[RankedTrial], edits: Sequence[int] = ()) -> Plot:
    """`edits` are the ids of the first trials of the space's revisions."""

    def place(entry: RankedTrial) -> tuple[float, float]:
        return entry.trial.id, score(entry)

    sampled = [each for each in ranked if not each.trial.ensemble_of]
    finished = sorted(place(each) for each in sampled if each.trial.state == "finished" and not _over_limits(each))
    last = max((each.trial.id for each in sampled), default=0)
    best = np.maximum.accumulate([value for _, value in finished]).tolist()
    record = [Series("best so far", [*(n for n, _ in finished), last], best + best[-1:], INK, "steps")] if best else []
    first_best = max(finished, key=lambda each: each[1], default=None)
    heights = [min(map(score, ranked)), max(map(score, ranked))]
    record += [Series(f"revision {n}", [first - 0.5] * 2, heights, GREY, "dashes") for n, first in enumerate(edits, 1)]
    return Plot(
        "History",
        "Each trial's validation objective with the search's own seed. A pruned trial was stopped early, and is left "
        "out if it has no score on all users. If the line still rises at the right, more trials may pay."
        + (" Ensembles are made afterwards, so the line leaves them out." if len(sampled) < len(ranked) else ""),
        [Panel(record + trial_series(ranked, place), Axis("trial", whole=True), Axis("objective (%)"))],
        answer="The best so far stopped rising at trial {:d}, with {:.1f}%.".format(*first_best) if first_best else "",
    )


def mean_against_std(ranked: list[RankedTrial]) -> Plot:
    def place(entry: RankedTrial) -> tuple[float, float]:
        return score(entry, "std"), score(entry, "mean")

    places = {each.trial.id: place(each) for each in ranked}
    unbeaten = pareto_front(ranked_by_own_scores([each.trial for each in ranked]))
    front = [places[trial] for trial in unbeaten]
    line = [Series("Pareto front", [x for x, _ in front], [y for _, y in front], INK, "line")] if len(front) > 1 else []
    answer = (
        f"On the front, trial {unbeaten[-1]} is the most accurate and {unbeaten[0]} the most even." if front else ""
    )
    axes = Axis("standard deviation over users (points)"), Axis("mean balanced accuracy (%)")
    return Plot(
        "Mean against spread",
        "The top left is best: accurate, and evenly so. No finished trial beats one on the Pareto front in both."
        + (" Trials over the limits do not count." if any(map(_over_limits, ranked)) else ""),
        [Panel(line + trial_series(ranked, place), *axes)],
        answer=answer,
    )


def trial_series(ranked: list[RankedTrial], place: Place) -> list[Series]:
    """The trials as points, with one series for each kind."""
    series = []
    for name, colour in _KINDS.items():
        if own := [each for each in ranked if _kind(each) == name]:
            x, y = zip(*map(place, own), strict=True)
            marked = name in ("confirmed", "baseline")
            series.append(Series(name, x, y, colour, "diamonds" if marked else "dots", [note(each) for each in own]))
    return series


def _kind(entry: RankedTrial) -> str:
    if entry.trial.id == BASELINE:
        return "baseline"
    if entry.trial.state == "finished" and _over_limits(entry):
        return "over the limits"
    if entry.trial.ensemble_of:
        return "ensemble"
    return "confirmed" if entry.seeds else entry.trial.state


def _over_limits(entry: RankedTrial) -> bool:
    return entry.trial.usability.meets_limits is False


def users_by_trials(ranked: list[RankedTrial]) -> Chart:
    title, ranked = "Users × trials", [each for each in ranked if each.users]
    if not ranked:
        return Chart(title, "No trial has recorded its users' scores yet.")
    columns = [each.trial.accuracies for each in ranked]
    users = list(dict.fromkeys(user for column in columns for user in column))
    values = 100 * np.array([[column.get(user, np.nan) for column in columns] for user in users])
    order = np.argsort(np.nanmean(values, axis=1), kind="stable")
    return Heat(
        title,
        "Each validation user's balanced accuracy in each trial. A row that is pale from end to end is a user whom "
        "no setting helped.",
        rows=[users[index] for index in order],
        columns=[str(each.trial.id) for each in ranked],
        values=values[order],
        row_title="user, hardest first",
        column_title="trial, in the leaderboard's order",
        value_title="balanced accuracy (%)",
        span=(min(90, np.nanmin(values) // 10 * 10), 100),
        answer=f"User {users[order[0]]} is the hardest, with {np.nanmax(values[order[0]]):.1f}% at best.",
    )
