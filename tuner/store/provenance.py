"""What is recorded of the data and the software, and what must still hold when a search is resumed."""

import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from emg import __version__
from emg.data.held_out import holding_out
from emg.data.people import rosters_of
from emg.data.store import DataSet, open_dataset
from emg.errors import InputError
from tuner.formatting.words import first_few
from tuner.spaces.config_file import Seen
from tuner.store.records import Data, Header, Search

_PACKAGES = ("torch", "ray", "optuna", "mlflow", "numpy", "scipy", "scikit-learn")


def versions() -> dict[str, str]:
    found = {"emg-tune": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found


def data_record(data: DataSet) -> Data:
    return Data(
        path=str(data.path.parent),
        fingerprint=data.fingerprint,
        name=data.description.name,
        simulated=data.description.simulated,
        classes=list(data.description.classes),
        rest=data.rest,
        ring=data.description.ring,
        users={part: list(getattr(data.split, part)) for part in ("train", "val", "test")},
        seen=seen_record(data),
        cohorts={part.name: list(part.users) for part in data.cohorts},
        outside=[part.name for part in data.outside.cohorts] if data.outside else [],
        prepared=data.options,
    )


def seen_record(data: DataSet) -> Seen:
    """Whom a search of `data` sees."""
    users = [user for part in (data, data.background) if part for user in part.split.train + part.split.val]
    outside = data.outside.users if data.outside else ()
    return Seen(users=tuple(dict.fromkeys(users)), rosters=rosters_of(data, {*users, *outside}))


def unchanged_data(header: Header, folder: Path | str | None) -> DataSet:
    """Open a search's or test's data set, from `folder` if it has moved, and refuse one that has changed."""
    data = open_dataset(folder or header.data.path)
    if data.fingerprint == header.data.fingerprint:
        return holding_out(data, header.data.held_out)
    kind = "search" if isinstance(header, Search) else "test"
    was, now = header.data, data_record(data)
    changes = [f"gestures were {was.classes} and are {now.classes}"] if was.classes != now.classes else []
    for part, users in was.users.items():
        if differing := sorted(set(users) ^ set(now.users[part])):
            changes.append(f"{part} users differ in {first_few(differing, 5)}")
    raise InputError(
        f"{now.path}: the data set is not the one that '{header.name}' began with: "
        f"{'; '.join(changes) or 'its samples or labels differ'} (fingerprint {was.fingerprint[:8]}, now "
        f"{now.fingerprint[:8]}). Name the original with --data, or start a new {kind}."
    )
