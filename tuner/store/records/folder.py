"""The folder of a search or a final test: finding it, and reading and writing its records."""

import re
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout
from pydantic import BaseModel, ValidationError

from emg.errors import InputError, did_you_mean
from emg.files import check_version, read_json, write_json
from tuner.spaces.older_files import keep_recorded_results
from tuner.store.records.headers import FinalTest, Header, Search
from tuner.store.records.trial import TrialRecord

FORMAT_VERSION = 5
TESTS = "_tests"
QUEUE = "queue"
"""The kind of record that `add` writes. It stays, and a trial names it once it has begun."""
Stored = TypeVar("Stored", bound=BaseModel)


class Folder:
    """One search's or one test's files."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.is_test = self.path.parent.name == TESTS
        self.header_file = self.path / ("test.json" if self.is_test else "search.json")
        self.log_file, self.stop_file = self.path / "ray.log", self.path / "stop"
        self.remote_file = self.path / "remote.json"
        self.unsynced_file = self.path / "mlflow_owed"  # exists while MLflow may lack some of the records
        self.searching_file = self.path.with_name(f"{self.path.name}.searching.json")
        self.report_file = self.path / "report.html"
        self.results = self.path.parents[1] if self.is_test else self.path.parent
        self._read: dict[Path, tuple[tuple[int, int], TrialRecord]] = {}

    @property
    def is_mirror(self) -> bool:
        """Whether this is a copy of records that are kept on a cluster's head."""
        return self.remote_file.exists()

    @property
    def is_searching_folds(self) -> bool:
        """Whether this is a test that has no records yet, only the `searching_file` with the arguments of its call."""
        return self.searching_file.exists() and not self.header_file.exists()

    def header(self) -> Header:
        return self.test() if self.is_test else self.search()

    def search(self) -> Search:
        return _load(Search, self.header_file)

    def test(self) -> FinalTest:
        return _load(FinalTest, self.header_file)

    def save_header(self, header: Header) -> None:
        _save(header, self.header_file)

    def trials(self, kind: str = "trials") -> list[TrialRecord]:
        """The records of one kind, by id. Only files that changed since the last call are read."""
        records = []
        for path in (self.path / kind).glob("[0-9]*.json"):
            status = path.stat()
            stamp = (status.st_mtime_ns, status.st_ino)
            if path not in self._read or self._read[path][0] != stamp:
                self._read[path] = (stamp, _load(TrialRecord, path, renamed={"repeats": self._meaning_of_repeats}))
            records.append(self._read[path][1])
        return sorted(records, key=lambda record: record.id)

    def save_trial(self, record: TrialRecord, kind: str = "trials") -> None:
        _save(record, self.path / kind / f"{record.id}.json", repeats=getattr(record, self._meaning_of_repeats))

    def queued(self, trials: list[TrialRecord] | None = None) -> list[TrialRecord]:
        """The added configs that are not among the `trials` yet."""
        queue = self.trials(QUEUE)
        begun = {trial.added for trial in (self.trials() if trials is None else trials)} if queue else set()
        return [record for record in queue if record.id not in begun]

    def prune_file(self, record: TrialRecord) -> Path:
        """The file by which the user asks for a running trial to be pruned."""
        return self.path / f"prune-{record.id}-{record.restarts}"

    def remove_trial(self, record: TrialRecord, kind: str) -> None:
        (self.path / kind / f"{record.id}.json").unlink(missing_ok=True)

    @property
    def _meaning_of_repeats(self) -> str:
        """The attribute of a `TrialRecord` that this folder stores under the key `repeats`."""
        return "tested_config" if self.is_test else "repeat_of"

    def lock(self) -> FileLock:
        """The lock that is held for as long as the work runs; the system frees it if its holder dies."""
        return FileLock(self.path / "lock")

    def is_claimed(self) -> bool:
        try:
            with self.lock().acquire(timeout=0.1):
                return False
        except Timeout:
            return True
        except OSError:  # a read-only copy
            return False

    def state(self) -> str:
        """The recorded state, unless that says running and nothing is."""
        state = self.header().state
        if state != "running" or self.is_mirror or self.is_claimed():
            return state
        state = self.header().state  # it may have ended just now
        return "stopped" if state == "running" else state


def search_folder(results: Path | str, name: str) -> Folder:
    if not re.fullmatch(r"[^\W_][\w.+-]{0,99}", name) or name.lower().startswith(("mlflow.", "readme.")):
        raise InputError(
            f"'{name}' cannot name a search or a test. Use up to 100 letters, digits, dots, hyphens and underscores, "
            "starting with a letter or digit."
        )
    return Folder(Path(results) / name)


def folder_of_test(results: Path | str, name: str) -> Folder:
    return Folder(Path(results) / TESTS / name)


def existing_search(results: Path | str, name: str) -> Folder:
    folder = search_folder(results, name)
    if not folder.header_file.is_file():
        hint = did_you_mean(name, [each.path.name for each in searches(results)])
        raise InputError(f"{results}: no search is named '{name}'. {hint}")
    return folder


def search_or_test(results: Path | str, name: str) -> Folder:
    named = {folder.path.name: folder for folder in (*final_tests(results), *searches(results))}
    if name not in named and (test := folder_of_test(results, name)).is_searching_folds:
        folds = [each.path.name for each in searches(results) if each.path.name.startswith(f"{name}-fold-")]
        raise InputError(
            f"{test.results}: the test '{name}' has not ended the searches of its folds, so name one of those: "
            f"{', '.join(folds) or 'none has begun'}. If it was interrupted, `emg-tune resume {name}` goes on."
        )
    if name not in named:
        raise InputError(f"{results}: no search or test is named '{name}'. {did_you_mean(name, named)}")
    return named[name]


def searches(results: Path | str) -> list[Folder]:
    return [Folder(path.parent) for path in sorted(Path(results).glob("*/search.json"))]


def final_tests(results: Path | str) -> list[Folder]:
    """The folders of all final tests, in the order of their names."""
    return [Folder(path.parent) for path in sorted(Path(results).glob(f"{TESTS}/*/test.json"))]


def _save(record: BaseModel, path: Path, **more: Any) -> None:
    write_json(path, {"format_version": FORMAT_VERSION} | record.model_dump() | more)


def _load(schema: type[Stored], path: Path, renamed: dict[str, str] | None = None) -> Stored:
    """Read a record. `renamed` maps stored keys to the fields that they fill."""
    content = read_json(path)
    check_version(path, "record", isinstance(content, dict) and content.get("format_version"), FORMAT_VERSION)
    keep_recorded_results(content)
    fields = {field: content.get(key) for key, field in (renamed or {}).items()}
    try:
        return schema.model_validate(content | fields)
    except ValidationError as error:
        raise InputError(f"{path}: damaged ({error.errors()[0]['msg']}). Restore it from a backup.") from None
