"""A search's portfolio: the points of its space that are tried first, since they are known to be good."""

from collections.abc import Mapping, Sequence
from typing import Any

from emg.errors import InputError, did_you_mean
from tuner.spaces.distribution import Distribution, label
from tuner.spaces.document import Document, Params
from tuner.spaces.space import Space


def check_points(sections: Mapping[str, Sequence[Params]], space: Space, document: Document) -> None:
    """Refuse the entries of the document's `sections` that are no point of the space, all at once."""
    found = [
        str(document.error(f"{section}.{index}{place}", cause))
        for section, entries in sections.items()
        for index, entry in enumerate(entries)
        for place, cause in _misfits(entry, space)
    ]
    if found:
        raise InputError("\n".join([*found, "Such entries are configs to try first. Delete them, or make them fit."]))


def _misfits(entry: Params, space: Space) -> list[tuple[str, str]]:
    """The places within the entry that lie outside the space, each with the cause."""
    searched, misfits = {key: found for key, found in space.distributions.items() if found.kind != "sweep"}, []
    for key, value in entry.items():
        if key not in searched:
            misfits.append((f".{key}", f"is not a dotted key that the space searches. {did_you_mean(key, searched)}"))
        elif not searched[key].holds(value):
            misfits.append((f".{key}", f"{label(value)} is not in {searched[key].kind} {searched[key].values}."))
    if not misfits and (broken := space.broken_constraint(entry)):
        return [("", f'breaks the constraint "{broken.text}".')]
    return misfits


def nearest_point(values: Params, space: Space) -> Params:
    """Those of a config's `values` that the space searches. One beyond a range moves to its end."""
    searched = {key: found for key, found in space.distributions.items() if found.kind != "sweep" and key in values}
    moved = {key: _within(values[key], found) for key, found in searched.items()}
    return {key: value for key, value in moved.items() if searched[key].holds(value)}


def _within(value: Any, found: Distribution) -> Any:
    if found.listed or type(value) not in (int, float):
        return value
    return found.nearest(min(max(value, found.values[0]), found.values[1]))


def without_outside(space: Space, points: Sequence[Params] = ({},)) -> list[Params]:
    """The `points` without outside users, if the defaults have some and the space searches whether to."""
    share = space.distributions.get("outside.share")
    return [point | {"outside.share": 0} for point in points] if share and share.default and share.holds(0) else []


def default_votes(voters: Sequence[Params], space: Space) -> list[list[Params]]:
    """The points of the default ensemble, and of the same ensemble without outside users."""
    if not voters:
        return []
    without = first_points(without_outside(space, [{}, *voters]), space)[1:]
    return [points for points in (first_points(voters, space), without) if points]


def first_points(portfolio: Sequence[Params], space: Space) -> list[Params]:
    """The defaults, and then each distinct entry with the defaults for the keys that it leaves out."""
    points = [space.defaults()]
    for entry in portfolio:
        point = space.defaults(but=entry)
        if point not in points:
            points.append(point)
    return points
