"""Which test users are strangers to a config. A cross-user result counts only them, and lists the others apart."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, TypeVar

from emg.data.held_out import holding_out
from emg.data.names import some
from emg.data.people import ANYONE, Roster, named_id, namesakes, public_ids, rosters_of
from emg.data.store import DataSet, open_dataset
from emg.errors import InputError
from emg.evaluation.measurements import Measurements, Pictures, Tsne
from emg.evaluation.outcome import Outcome
from tuner.spaces.config_file import Origin, Seen
from tuner.store.provenance import seen_record
from tuner.store.records import Data, FinalTest, Tested, searches

Reason = Literal["searched", "copied"]
_REASONS: dict[Reason, str] = {
    "searched": "the config's search saw them",
    "copied": "training or validation users have their recordings",
}
Value = TypeVar("Value")


def searched_rosters(data: DataSet, origin: Origin, exported: Seen | None, results: Path | None) -> list[Roster]:
    """Whom a config's search trained or validated on. `data` is what the config is to be tested on.

    An export of an earlier release says less, so for that the search is looked for in `results`.
    """
    if exported and exported.rosters:
        return exported.rosters
    if origin.data_fingerprint == data.fingerprint:
        outside = data.outside.users if data.outside else ()
        return rosters_of(data, {*(exported or seen_record(data)).users, *outside})
    searched = _searched_data(origin, results) if results else None
    if searched is None:
        return [earlier_roster(exported.users, exported.recordings)] if exported else []
    rosters = recorded_rosters(searched)
    if not any(rosters[0].values()) and Path(searched.path) == data.path.parent:  # only ids are left to go by
        rosters.append({user: [named_id(data.description.name, user)] for user in rosters[0]})
    return rosters


def recorded_rosters(record: Data) -> list[Roster]:
    """Whom a search of the recorded data set saw. Earlier releases said less, so for those it is read if it can be."""
    if record.seen and record.seen.rosters:
        return record.seen.rosters
    if data := data_as_recorded(record):
        return seen_record(data).rosters
    seen = record.seen or Seen(users=(*record.users["train"], *record.users["val"]))
    return [earlier_roster(seen.users, seen.recordings, record.name)]


def earlier_roster(
    users: Sequence[str], digests: Sequence[str], name: str = "", rate_hz: float | None = None
) -> Roster:
    """The roster for an earlier release's record of the data set `name`, which does not say whose each digest is."""
    return {user: public_ids(name, user, rate_hz) for user in users} | {ANYONE: list(digests)}


def data_as_recorded(record: Data) -> DataSet | None:
    """The recorded data set, if it is still there and unchanged."""
    with suppress(InputError):
        if (data := open_dataset(record.path)).fingerprint == record.fingerprint:
            return holding_out(data, record.held_out)
    return None


def namesake_warnings(data: DataSet, rosters: Sequence[Roster], strangers: Collection[str], seer: str) -> list[str]:
    """A warning on those `strangers` who may be people on the `rosters`, recorded anew."""
    doubtful = [user for user in namesakes(data, rosters) if user in strangers]
    warning = (
        f"{seer} saw users with the ids {some(doubtful)}, but none of these recordings, so they count as strangers. "
        "If they are the same people, prepare their earlier recordings together with these."
    )
    return [warning] if doubtful else []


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
    sessions = [each for each in measured.sessions or () if each.user not in users] or None
    return Measurements(variants=variants, outcome=outcome, pictures=pictures, calibrated=calibrated, sessions=sessions)


def _tsne_without(tsne: Tsne, users: Collection[str]) -> Tsne | None:
    kept = [index for index, user in enumerate(tsne.users) if user not in users]
    return Tsne(**{name: [values[index] for index in kept] for name, values in tsne}) if kept else None


def _searched_data(origin: Origin, results: Path) -> Data | None:
    """The record of the data set that the config was searched on, if its search is in `results`."""
    folder = next((each for each in searches(results) if each.path.name == origin.search), None)
    search = folder.search() if folder else None
    return search.data if search and search.id == origin.search_id else None
