"""Runs the doctor's checks where a search with the same `--address` would have its driver."""

from pathlib import Path

from tuner.doctor.diagnosis import add_version_checks, diagnose
from tuner.doctor.findings import DoctorReport
from tuner.execution.addresses import cluster_at, is_http
from tuner.remote import delivery, protocol
from tuner.remote.client import _request
from tuner.remote.jobs import Jobs, ask_here
from tuner.store.records import Folder

_FOLDER = "doctor"  # a request names a folder, but none is made


def diagnosis_of(address: str | None, results: Path, storage: str | None) -> DoctorReport:
    address = cluster_at(address)
    if address is None:
        found = diagnose(None, results, storage)
    elif is_http(address):
        found = _on_head(Jobs(address), Folder(results / _FOLDER), storage)
    else:
        request = protocol.Diagnose(folder=_FOLDER, address=address, storage=storage, results=str(results))
        found = ask_here(request, protocol.Diagnosed, "check").diagnosis
    add_version_checks(found)
    return found


def _on_head(jobs: Jobs, folder: Folder, storage: str | None) -> DoctorReport:
    """The head gets this machine's MLflow server and its credentials, as it would for a search."""
    head = jobs.ask(_request(protocol.Greet, folder, fingerprint="none"), protocol.Greeting)
    ticket = delivery.arrange(jobs, head)
    request = _request(protocol.Diagnose, folder, address="auto", storage=storage, credentials_ticket=ticket)
    return jobs.ask(request, protocol.Diagnosed).diagnosis
