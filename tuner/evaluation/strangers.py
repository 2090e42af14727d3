"""Which test users are strangers to a config. A cross-user result counts only them, and lists the others apart."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Literal, TypeVar

from emg.data.names import some
from emg.data.people import marks_of, people_among
from emg.data.store import DataSet, open_dataset
from emg.data.users import among
from emg.errors import InputError
from emg.evaluation.outcome import Outcome
from tuner.spaces.config_file import Origin, Seen
from tuner.store.provenance import seen_record
from tuner.store.records import Data, FinalTest, Tested, searches
from tuner.store.records.measurements import Measurements, Pictures, Tsne

Reason = Literal["searched", "copied"]
_REASONS: dict[Reason, str] = {
    "searched": "the config's search saw them",
    "copied": "training or validation users have their recordings",
}
Value = TypeVar("Value")


def seen_by_search(
    data: DataSet, origin: Origin, exported: Seen | None, results: Path | None, everyone: bool = False
) -> list[str]:
    """The test users, and test people of the background, whom a config's search trained or validated on.

    They are known by their recordings. An id counts only if `data` is of the search's cohort, since `3` is someone
    else in another: if it is in the same folder, or if some id comes with the recordings that the search saw.
    With `everyone`, all users are looked at, and not only the test part.
    """
    parts = [data, *filter(None, [data.background])]
    scored = {part: part.users if everyone else part.split.test for part in parts}
    if origin.data_fingerprint == data.fingerprint:
        users = exported.users if exported else [user for part in parts for user in part.split.train + part.split.val]
        return list(dict.fromkeys(user for part in parts for user in among(scored[part], users)))
    searched = _searched_data(origin, results) if results else None
    seen = exported or (_seen_in(searched) if searched else None)
    if seen is None:
        return []
    marks = set(seen.recordings)

    def has_mark(part: DataSet, user: str) -> bool:
        return bool(marks) and not marks.isdisjoint(marks_of(part, user))

    same_cohort = (searched is not None and Path(searched.path) == data.path.parent) or any(
        has_mark(data, user) for user in among(data.users, seen.users)
    )
    found: list[str] = []
    for part in parts:
        known = set(among(scored[part], seen.users) if same_cohort else ())
        for person in people_among(part, scored[part]):
            if any(user in known or has_mark(part, user) for user in person):
                found += person
    return list(dict.fromkeys(found))


def not_strangers(test: FinalTest, tested: Tested) -> dict[str, Reason]:
    """Why each of them is no stranger. A split that is not by user claims nobody as one, so it has none.

    Nor has a test in folds, which keeps copies together, and counts but marks those whom the search saw.
    """
    if test.folds or tested.config["split"]["kind"] != "users":
        return {}
    reasons: dict[str, Reason] = dict.fromkeys(tested.seen, "searched")
    return reasons | dict.fromkeys(test.leaked, "copied")


def stranger_warnings(reasons: dict[str, Reason], left_out: bool) -> list[str]:
    """Who is no stranger, and why. They are `left_out` of the figures unless nobody else was scored."""
    opening = "Not strangers, so left out of the figures" if left_out else "Not cross-user: no test user is a stranger"
    users = {words: [user for user in reasons if reasons[user] == reason] for reason, words in _REASONS.items()}
    return [f"{opening}, as {words}: {some(own)}." for words, own in users.items() if own]


def without_users(measured: Measurements, users: Collection[str]) -> Measurements:
    """What was measured on everybody else."""

    def others(by_user: dict[str, Value]) -> dict[str, Value]:
        return {user: value for user, value in by_user.items() if user not in users}

    outcome, pictures = measured.outcome, measured.pictures
    if outcome:
        scenarios = {name: others(own) for name, own in outcome.scenarios.items()}
        outcome = Outcome(scenarios=scenarios, control=others(outcome.control), background=others(outcome.background))
    if pictures:
        tsne, timeline = pictures.tsne, pictures.timeline
        pictures = Pictures(
            importance=others(pictures.importance),
            tsne=_tsne_without(tsne, users) if tsne else None,
            pca=pictures.pca,
            timeline=timeline if timeline and timeline.user not in users else None,
            diagnoses=others(pictures.diagnoses),
        )
    variants = {name: kept for name, own in measured.variants.items() if (kept := others(own))}
    calibrated = measured.calibrated and others(measured.calibrated)
    return Measurements(variants=variants, outcome=outcome, pictures=pictures, calibrated=calibrated)


def _tsne_without(tsne: Tsne, users: Collection[str]) -> Tsne | None:
    kept = [index for index, user in enumerate(tsne.users) if user not in users]
    return Tsne(**{name: [values[index] for index in kept] for name, values in tsne}) if kept else None


def _searched_data(origin: Origin, results: Path) -> Data | None:
    """The record of the data set that the config was searched on, if its search is in `results`."""
    folder = next((each for each in searches(results) if each.path.name == origin.search), None)
    search = folder.search() if folder else None
    return search.data if search and search.id == origin.search_id else None


def _seen_in(searched: Data) -> Seen:
    """Older searches recorded no recordings. Those are read from their data set, if it is still as it was."""
    if searched.seen:
        return searched.seen
    with suppress(InputError):
        if (data := open_dataset(searched.path)).fingerprint == searched.fingerprint:
            return seen_record(data)
    return Seen(users=(*searched.users["train"], *searched.users["val"]))
