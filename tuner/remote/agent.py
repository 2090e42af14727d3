"""The cluster's side: `python -m tuner.remote.agent REQUEST` runs as a Ray job on the head."""

import base64
import os
import sys
import time
from importlib.metadata import version
from pathlib import Path

from emg.data.store import FILE_NAME
from emg.errors import InputError, RunError
from emg.files import cache_folder
from tuner.execution.options import Launch, ResumeChanges, Watcher
from tuner.execution.ray.runtime import cluster_nodes, restore_home, start_ray
from tuner.remote import protocol
from tuner.store.records import Folder

_LOG_BYTES = 1 << 20


def carry_out(request: protocol.Request) -> protocol.Answer:
    match request:
        case protocol.Greet():
            in_use, has_data = _folder(request).header_file.exists(), _data_file(request.fingerprint).exists()
            return protocol.Greeting(version=version("emg-tune"), has_data=has_data, in_use=in_use)
        case protocol.Put():
            return _put(request)
        case protocol.Diagnose():
            return _diagnose(request)
        case protocol.Start():
            return _start(request)
        case protocol.Resume():
            return _resume(request)
        case protocol.Stop():
            return _stop(request)
        case protocol.Fetch():
            return _records(_existing_folder(request))
        case protocol.ListNodes():
            start_ray(request.address, Path())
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

    results = Path(request.results or _folder(request).results)
    return protocol.Diagnosed(diagnosis=diagnose(request.address, results, request.storage))


def _put(request: protocol.Put) -> protocol.Answer:
    target = _data_file(request.fingerprint)
    partial = target.with_name(f"upload-{Path(request.upload).name}")
    target.parent.mkdir(parents=True, exist_ok=True)
    with partial.open("ab") as file:
        file.write(Path(protocol.CHUNK_FILE).read_bytes())
    if partial.stat().st_size == request.size:
        partial.replace(target)
    return protocol.Answer()


def _start(request: protocol.Start) -> protocol.Progress:
    from tuner.execution import operations

    folder, header = _folder(request), request.header
    header.data.path, header.address = str(_data_file(header.data.fingerprint).parent), "auto"
    operations.start(folder, header, Launch(time.time(), _announcer(folder)))
    return protocol.Progress(ended=True)


def _resume(request: protocol.Resume) -> protocol.Progress:
    from tuner.execution import operations

    folder = _existing_folder(request)
    data = _data_file(folder.search().data.fingerprint).parent
    changes = ResumeChanges(trials=request.changes.trials, time=request.changes.time, data=data, stored_space=True)
    operations.resume(folder, changes, Launch(time.time(), _announcer(folder)))
    return protocol.Progress(ended=True)


def _stop(request: protocol.Stop) -> protocol.Records:
    from tuner.execution import operations

    folder = _existing_folder(request)
    operations.stop(folder)
    return _records(folder)


def _records(folder: Folder) -> protocol.Records:
    """The records, any models and the end of the log; not the checkpoints."""
    state = folder.state()
    paths = [path for pattern in ("*.json", "*/[0-9]*.json", "models/*.pt") for path in folder.path.glob(pattern)]
    files = {str(path.relative_to(folder.path)): path.read_bytes() for path in paths}
    if folder.log_file.exists():
        files[folder.log_file.name] = folder.log_file.read_bytes()[-_LOG_BYTES:]
    as_text = {name: base64.b64encode(content).decode() for name, content in files.items()}
    return protocol.Records(state=state, files=as_text)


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


def main() -> None:
    request = protocol.decoded_request(sys.argv[1])
    restore_home()
    if isinstance(request, protocol.FolderRequest) and request.tracking_uri:
        os.environ.setdefault("MLFLOW_TRACKING_URI", request.tracking_uri)
    try:
        protocol.print_answer(carry_out(request))
    except (InputError, RunError, OSError) as error:
        protocol.print_answer(protocol.Refusal(error=str(error), bad_input=isinstance(error, InputError)))
        print(error)
        sys.exit(1)


if __name__ == "__main__":
    main()
