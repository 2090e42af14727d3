"""The cluster's side: `python -m tuner.remote.agent REQUEST [ID]` runs as a Ray job on the head.

A job that is told its own id is a brief one, and deletes its log once the submitter has read it.
"""

import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import psutil

from emg.data.store import FILE_NAME
from emg.errors import InputError, RunError
from emg.files import cache_folder, explaining_full_disk, remove_abandoned
from tuner.execution import operations
from tuner.execution.options import Launch, ResumeChanges, Watcher
from tuner.execution.ray.runtime import cluster_nodes, restore_home, start_ray
from tuner.remote import handover, inventory, protocol
from tuner.remote.changes import Sender
from tuner.store.provenance import versions
from tuner.store.records import Folder
from tuner.tracking.credentials import URI, server_uri, without_secrets
from tuner.tracking.sync import last_problem, send_unless_running

_FOLLOW_EVERY_S = 5
# A following job ends at either limit, since its submitter may be gone, and reads the whole log each time.
_FOLLOW_S, _FOLLOW_BYTES = 900, 256 << 10
_READING_S = 300  # how long a brief job keeps its log for a submitter that does not stop it


def carry_out(request: protocol.Request) -> protocol.Answer:
    match request:
        case protocol.Greet():
            in_use, has_data = _folder(request).header_file.exists(), _data_file(request.fingerprint).exists()
            return protocol.Greeting(
                installed=inventory.installed(), has_data=has_data, in_use=in_use, own_store=_own_store(request)
            )
        case protocol.HandOver():
            return handover.receive()
        case protocol.Put():
            return _put(request)
        case protocol.Diagnose():
            return _diagnose(request)
        case protocol.Start():
            return _start(request)
        case protocol.Resume():
            return _resume(request)
        case protocol.Fetch():
            return _fetch(request)
        case protocol.Stop() | protocol.Add() | protocol.Sync():
            return _steer(request)
        case protocol.ListNodes():
            on_stop = signal.getsignal(signal.SIGTERM)
            start_ray(request.address, Path())
            signal.signal(signal.SIGTERM, on_stop)  # Ray has put in a handler of its own
            return protocol.Nodes(nodes=[dict(node) for node in cluster_nodes()])


def _folder(request: protocol.FolderRequest) -> Folder:
    results = Path(os.environ.get("EMG_TUNE_RESULTS") or Path.home() / "emg-tune-results").resolve()
    folder = Folder(results / request.folder)
    if folder.results != results:
        raise InputError(f"'{request.folder}' is not in the cluster's results folder.")
    return folder


def _existing_folder(request: protocol.FolderRequest) -> Folder:
    folder = _folder(request)
    if not folder.header_file.exists():
        raise InputError(f"The cluster's head has no '{request.folder}' in {folder.results}.")
    return folder


def _data_file(fingerprint: str) -> Path:
    return cache_folder() / "data" / Path(fingerprint).name / FILE_NAME


def _diagnose(request: protocol.Diagnose) -> protocol.Diagnosed:
    from tuner.doctor.diagnosis import diagnose

    _use_submitters_server(request)
    on_stop = signal.getsignal(signal.SIGTERM)
    try:
        found = diagnose(request.address, Path(request.results or _folder(request).results), request.storage)
    finally:
        signal.signal(signal.SIGTERM, on_stop)  # Ray has put in a handler of its own
    return protocol.Diagnosed(diagnosis=found)


def _put(request: protocol.Put) -> protocol.Answer:
    target = _data_file(request.fingerprint)
    partial = target.with_name(f".{target.name}.{Path(request.upload).name}.partial")  # each piece has its own process
    with explaining_full_disk(target.parent):
        target.parent.mkdir(parents=True, exist_ok=True)
        remove_abandoned(target.parent)
        with partial.open("ab") as file:
            file.write(Path(protocol.CHUNK_FILE).read_bytes())
    if partial.stat().st_size == request.size:
        partial.replace(target)
    return protocol.Answer()


def _start(request: protocol.Start) -> protocol.Progress:
    _use_submitters_server(request)
    folder, header = _folder(request), request.header
    header.data.path, header.address = str(_data_file(header.data.fingerprint).parent), "auto"
    header.versions = versions()  # those that train, which need not be the submitter's
    operations.start(folder, header, Launch(time.time(), _announcer(folder)))
    return protocol.Progress(ended=True)


def _resume(request: protocol.Resume) -> protocol.Progress:
    _use_submitters_server(request)
    folder = _existing_folder(request)
    data = _data_file(folder.header().data.fingerprint).parent
    changes = ResumeChanges(**dict(request.changes), data=data, stored_space=True)
    operations.resume(folder, changes, Launch(time.time(), _announcer(folder)))
    return protocol.Progress(ended=True)


def _steer(request: protocol.Stop | protocol.Add | protocol.Sync) -> protocol.Records:
    folder = _existing_folder(request)
    match request:
        case protocol.Stop():
            operations.stop(folder, request.trial)
        case protocol.Add():
            operations.add(folder, request.values)
        case protocol.Sync() if _own_store(request):
            send_unless_running(folder)
    return _changes(request, Sender(folder, request.known))


def _fetch(request: protocol.Fetch) -> protocol.Records:
    sender, deadline, printed = Sender(_existing_folder(request), request.known), time.monotonic() + _FOLLOW_S, 0
    records = _changes(request, sender)
    while request.follow and records.state == "running" and time.monotonic() < deadline and printed < _FOLLOW_BYTES:
        printed += protocol.print_answer(records.model_copy(update={"last": False}))
        time.sleep(_FOLLOW_EVERY_S)
        records = _changes(request, sender)
    return records


def _changes(request: protocol.RecordsRequest, sender: Sender) -> protocol.Records:
    """What the copy lacks. What the submitter's own store lacks of ended work is no longer the head's problem."""
    records = sender.changes()
    if records.state == "running" or _own_store(request):
        records.tracking_problem = last_problem(_folder(request))
    return records


def _own_store(request: protocol.FolderRequest) -> str | None:
    """The MLflow store that the head names, fit to be shown, unless it is the submitter's server."""
    is_submitters = request.tracking_uri and request.tracking_uri == server_uri()
    return without_secrets(os.environ[URI]) if os.environ.get(URI) and not is_submitters else None


def _use_submitters_server(request: protocol.FolderRequest) -> None:
    if request.tracking_uri and not os.environ.get(URI):
        os.environ[URI] = request.tracking_uri
    if request.credentials_ticket:
        handover.claim(request.credentials_ticket)


def _announcer(folder: Folder) -> Watcher:
    """A watcher that answers once the driver is at work, so the submitter hears of any refusal before it leaves."""
    seconds_before = folder.header().seconds if folder.header_file.exists() else 0
    announced = False

    def watch(folder: Folder) -> None:
        nonlocal announced
        if not announced and folder.header().seconds > seconds_before:
            announced = True
            protocol.print_answer(protocol.Progress(ended=False))

    return watch


@contextmanager
def _log_deleted_once_read(job: str) -> Iterator[None]:
    """After the block, wait for the submitter to stop this job, and then delete the job's log."""
    logs = [Path(file.path) for file in psutil.Process().open_files() if file.path.endswith(f"job-driver-{job}.log")]

    def leave(*_: object) -> None:
        for log in logs:
            log.unlink(missing_ok=True)
        os._exit(0)

    signal.signal(signal.SIGTERM, leave)
    yield
    time.sleep(_READING_S)
    leave()


def _answer(request: protocol.Request) -> int:
    """Carry out the request and print its answer. Returns the exit code."""
    try:
        protocol.print_answer(carry_out(request))
    except (InputError, RunError, OSError) as error:
        protocol.print_answer(protocol.Refusal(error=str(error), bad_input=isinstance(error, InputError)))
        print(error)
        return 1
    return 0


def main() -> None:
    request, brief_id = protocol.decoded_request(sys.argv[1]), sys.argv[2:]
    restore_home()
    with _log_deleted_once_read(*brief_id) if brief_id else nullcontext():
        code = _answer(request)
    sys.exit(code)


if __name__ == "__main__":
    main()
