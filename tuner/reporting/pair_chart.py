"""The chart of two searches or tests, user by user."""

from tuner.analysis.pairing import PairComparison
from tuner.reporting.charts import BLUE, INK, ORANGE, Axis, Panel, Plot, Series
from tuner.reporting.figures import literal

_MOST_USERS_NAMED = 20


def pair_chart(found: PairComparison) -> Plot:
    """Both accuracies of each user, and the change from the second to the first."""
    first, second, users = found.first, found.second, list(found.changes)
    places = range(len(users))
    ticks: dict[float, str] = {place: literal(user, 12) for place, user in enumerate(users)}
    x = Axis("user, by their change", whole=True, ticks=ticks if len(users) <= _MOST_USERS_NAMED else {})
    both = [
        Series(side.name, places, [100 * side.users[user] for user in users], colour, "dots", users)
        for side, colour in ((first, BLUE), (second, ORANGE))
    ]
    changes = [100 * change for change in found.changes.values()]
    stems = [(min(0, change), max(0, change)) for change in changes]
    change = [
        Series(f"{first.name} minus {second.name}", places, changes, BLUE, "dots", users, stems),
        Series("no change", [-0.5, len(users) - 0.5], [0, 0], INK, "dashes"),
    ]
    panels = [Panel(both, x, Axis("balanced accuracy (%)")), Panel(change, x, Axis("change (points)"))]
    return Plot(f"{first.name} against {second.name}", found.verdict, panels)
