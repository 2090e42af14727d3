"""The submitting machine's side. It keeps a copy of the head's records, which all other commands read."""

import logging
import secrets
import tempfile
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

from emg.data.store import FILE_NAME
from emg.errors import InputError, RunError
from emg.files import read_json, write_json
from tuner.execution import moved_folders, operations
from tuner.execution.addresses import is_http, is_this_machine
from tuner.execution.capacity import Node
from tuner.execution.options import Launch, ResumeChanges, Watcher
from tuner.execution.user_modules import packed_modules
from tuner.remote import delivery, protocol
from tuner.remote.changes import Receiver
from tuner.remote.jobs import Jobs, ask_here
from tuner.remote.requirements import check_head
from tuner.spaces.document import Params
from tuner.store.provenance import unchanged_data
from tuner.store.records import Folder, Header, Search, final_tests, searches
from tuner.tracking.credentials import server_uri
from tuner.tracking.final_tests import forget_run_ids

UPLOAD_BYTES = 64 << 20  # a job's package has a size limit, which EPN-612 exceeds
_POLL_S = 2.5
_log = logging.getLogger("emg-tune")
_FolderRequest = TypeVar("_FolderRequest", bound=protocol.FolderRequest)


@dataclass(frozen=True)
class _Remote:
    """What a copy of a head's records remembers: the head's address, and where the data set is on this machine."""

    address: str
    data: str

    @classmethod
    def of(cls, folder: Folder) -> "_Remote":
        stored = read_json(folder.remote_file)
        return cls(stored["address"], stored["data"])

    def save(self, folder: Folder) -> None:
        write_json(folder.remote_file, asdict(self))


def nodes_of(address: str) -> list[Node]:
    """The resources of each live node of the cluster at `address`."""
    if is_http(address):
        return list(Jobs(address).ask(protocol.ListNodes(address="auto"), protocol.Nodes).nodes)
    return list(ask_here(protocol.ListNodes(address=address), protocol.Nodes, "list").nodes)


def start(folder: Folder, header: Header, launch: Launch) -> None:
    """Run new work as a job on the head at `header.address`, and keep a copy of its records in `folder`."""
    assert header.address
    jobs = Jobs(header.address)
    head = _greet(jobs, folder, header)
    if head.in_use:
        raise InputError(f"{jobs.address}: the name '{header.name}' is in use there. Choose another --name.")
    if not head.has_data:
        _upload(jobs, Path(header.data.path, FILE_NAME), header.data.fingerprint)
    request = _request(protocol.Start, folder, header=header, credentials_ticket=delivery.arrange(jobs, head))
    job = _submit(jobs, request, header)
    remote = _Remote(jobs.address, header.data.path)
    try:
        jobs.wait(job, protocol.Progress)
    except RunError:  # it began, so its records and log are worth having
        remote.save(folder)
        current(folder)
        raise
    remote.save(folder)
    _follow(folder, jobs, job, launch)


def resume(folder: Folder, changes: ResumeChanges, launch: Launch) -> None:
    """Go on with a search or test on the head that keeps it."""
    remote, header = _Remote.of(folder), (current(folder) if changes.edits_space else folder).header()
    if changes.address and is_this_machine(changes.address):
        raise InputError(
            f"--address local: '{header.name}' and its checkpoints are on the head at {remote.address}, so it "
            f"goes on there. To move it, copy its folder from the head in place of {folder.path}, and give --data too."
        )
    data_path = Path(changes.data or moved_folders.data_folder(folder, remote.data, header.data.fingerprint)).resolve()
    data = unchanged_data(header, data_path) if changes.data or data_path.exists() else None
    if changes.edits_space and data is None:
        raise InputError(
            f"{data_path}: an edit is checked against the data set, which is not here. Name it with --data."
        )
    edit = operations.revise(header, data, folder, changes) if isinstance(header, Search) else None
    jobs = Jobs(changes.address or remote.address)
    head = _greet(jobs, folder, header)
    if head.in_use and not head.has_data:
        if data is None:
            raise InputError(
                f"{data_path}: the data set is neither here nor on the head any more. Name it with --data."
            )
        _upload(jobs, data.path, data.fingerprint)
    asked = protocol.Changes(trials=changes.trials, time=changes.time, edit=edit, retry_failed=changes.retry_failed)
    request = _request(protocol.Resume, folder, changes=asked, credentials_ticket=delivery.arrange(jobs, head))
    job = _submit(jobs, request, header, *(each.config for each in folder.queued()))
    jobs.wait(job, protocol.Progress)
    _Remote(jobs.address, str(data_path)).save(folder)
    forget_run_ids(folder)
    _follow(folder, jobs, job, launch)


def stop(folder: Folder, trial: int | None = None) -> None:
    """Stop a search or test on its head, or prune one `trial`, and bring the copy of its records up to date."""
    _refresh(folder, Jobs(_Remote.of(folder).address), protocol.Stop, trial=trial)


def add(folder: Folder, values: Params) -> None:
    """Queue a config on the head, which checks it with the modules that it names."""
    jobs, receiver = Jobs(_Remote.of(folder).address), Receiver(folder)
    request = _request(protocol.Add, folder, known=receiver.known, values=values)
    with tempfile.TemporaryDirectory() as scratch:
        modules = packed_modules(folder.header(), Path(scratch, "modules"), values)
        receiver.save(jobs.ask(request, protocol.Records, modules))


def current(folder: Folder) -> Folder:
    """The folder, brought up to date if its work is on a cluster. Ended work can be read without the cluster."""
    if folder.is_mirror:
        try:
            _refresh(folder, Jobs(_Remote.of(folder).address))
        except (InputError, RunError) as error:
            if not folder.header_file.exists() or folder.header().state == "running":
                raise
            _log.warning("%s Using the copy of the records on this machine.", error)
    return folder


def sync_heads(results: Path) -> dict[str, str]:
    """Update every copy in `results`, and have each head send ended work to its own MLflow store.

    Returns what went wrong, by folder name. Ended work can do without its head, as the copy is complete.
    """
    copies: dict[str, list[Folder]] = {}
    for folder in searches(results) + final_tests(results):
        if folder.is_mirror:
            copies.setdefault(_Remote.of(folder).address, []).append(folder)
    problems: dict[str, str] = {}
    for address, folders in copies.items():
        try:
            jobs = Jobs(address)
        except (InputError, RunError) as error:
            problems |= _without_head(folders, error)
            continue
        for folder in folders:
            try:
                if problem := _fetch(folder, jobs, protocol.Sync).tracking_problem:
                    problems[folder.path.name] = f"The head could not send them. {problem}"
            except (InputError, RunError) as error:
                problems |= _without_head([folder], error)
    return problems


def _without_head(folders: list[Folder], error: Exception) -> dict[str, str]:
    """The problems of the running ones among folders that their head did not answer for. Of the rest, only warn."""
    running = [folder.path.name for folder in folders if folder.state() == "running"]
    if len(running) < len(folders):
        _log.warning("%s Using the copy of the records on this machine.", error)
    return dict.fromkeys(running, f"They could not be fetched from the head. {error}")


def _follow(folder: Folder, jobs: Jobs, job: str, launch: Launch) -> None:
    """Show the job's progress until it ends, unless the caller detaches."""
    try:
        if launch.watch and not launch.detach:
            _watch(folder, jobs, job, launch.watch)
        while not launch.detach and not jobs.has_ended(job):
            time.sleep(1)
    except KeyboardInterrupt:
        raise RunError(f"No longer watching. The work goes on at {jobs.address} as job {job}.") from None
    finally:
        _refresh(folder, jobs)
    if not launch.detach and not jobs.wait(job, protocol.Progress).ended:
        raise RunError(f"{jobs.address}: job {job} was killed. No finished trial is lost: `emg-tune resume` goes on.")


def _watch(folder: Folder, jobs: Jobs, job: str, watch: Watcher) -> None:
    """Keep the copy up to date and show it while the work runs, through one following job after another."""
    problem = None
    while not jobs.has_ended(job):
        receiver = Receiver(folder)
        with jobs.brief_job(_request(protocol.Fetch, folder, known=receiver.known, follow=True)) as follower:
            for records in _answers_of(jobs, follower):
                receiver.save(records)
                watch(folder)
                if records.state != "running":
                    return
                if not problem:
                    delivery.warn_of_head(records)
                problem = records.tracking_problem


def _answers_of(jobs: Jobs, follower: str) -> Iterator[protocol.Records]:
    """Each answer of a following job, as it comes."""
    seen = 0
    while True:
        try:
            state = jobs.poll(follower, protocol.Records, skip=seen)
        except RunError:
            if seen:  # it may have been deleted while this machine slept; a lasting fault stops the next one too
                return
            raise
        seen += len(state.answers)
        yield from state.answers
        if state.ended or any(records.last for records in state.answers):
            return
        time.sleep(_POLL_S)


def _request(kind: type[_FolderRequest], folder: Folder, **fields: Any) -> _FolderRequest:
    """A request about `folder`. It names this machine's MLflow server, without any password."""
    return kind(folder=folder.path.relative_to(folder.results).as_posix(), tracking_uri=server_uri(), **fields)


def _greet(jobs: Jobs, folder: Folder, header: Header) -> protocol.Greeting:
    head = jobs.ask(_request(protocol.Greet, folder, fingerprint=header.data.fingerprint), protocol.Greeting)
    check_head(jobs.address, head.installed)
    return head


def _submit(jobs: Jobs, request: protocol.Request, header: Header, *configs: object) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        return jobs.submit(request, packed_modules(header, Path(scratch, "modules"), *configs))


def _refresh(
    folder: Folder, jobs: Jobs, kind: type[protocol.Fetch | protocol.Stop] = protocol.Fetch, **fields: Any
) -> None:
    """Bring the copy up to date, and MLflow too if the work has ended."""
    delivery.warn_of_head(_fetch(folder, jobs, kind, **fields))
    delivery.deliver(folder)


def _fetch(
    folder: Folder, jobs: Jobs, kind: type[protocol.Fetch | protocol.Stop | protocol.Sync], **fields: Any
) -> protocol.Records:
    receiver = Receiver(folder)
    request: protocol.Request = _request(kind, folder, known=receiver.known, **fields)
    records = jobs.ask(request, protocol.Records)
    receiver.save(records)
    return records


def _upload(jobs: Jobs, path: Path, fingerprint: str) -> None:
    request = protocol.Put(fingerprint=fingerprint, size=path.stat().st_size, upload=secrets.token_hex(8))
    with path.open("rb") as file:
        while chunk := file.read(UPLOAD_BYTES):
            with tempfile.TemporaryDirectory() as piece:
                Path(piece, protocol.CHUNK_FILE).write_bytes(chunk)
                jobs.ask(request, protocol.Answer, {"working_dir": piece})
            _log.info("Sent %.1f of %.1f MB of the data set.", file.tell() / 1e6, request.size / 1e6)
