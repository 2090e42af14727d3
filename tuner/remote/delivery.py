"""Who sends a cluster's records to MLflow.

While the work runs, only the head does. Once it has ended, this machine sends its copy to the store that it names,
whatever the head did: nothing can tell whether two URIs name one store, and sending twice doubles nothing.
"""

import logging
import os

from tuner.remote import handover, protocol
from tuner.remote.jobs import Jobs
from tuner.store.records import Folder
from tuner.tracking.credentials import URI, server_credentials, server_uri, without_secrets
from tuner.tracking.sync import send_unless_running, warn_of

_log = logging.getLogger("emg-tune")


def arrange(jobs: Jobs, head: protocol.Greeting) -> str | None:
    """Let the head into this machine's MLflow server, or say why not. Returns the ticket for any credentials."""
    if not os.environ.get(URI):
        return None
    later = (
        f"{without_secrets(os.environ[URI])} gets any records that it lacks from this machine, once the work has "
        "ended. After --detach, that takes `emg-tune status NAME` or `emg-tune sync`."
    )
    if head.own_store:
        _log.info("The head records in its own MLflow store, %s. %s", head.own_store, later)
    elif not server_uri():
        _log.warning("The head is only told of an MLflow server with an HTTP or HTTPS address. %s", later)
    elif credentials := server_credentials():
        return handover.send(jobs, credentials)
    return None


def deliver(folder: Folder) -> None:
    """Send the copy of ended work to the store that this machine names, unless that has it already."""
    if os.environ.get(URI) and folder.unsynced_file.exists() and (attempt := send_unless_running(folder)):
        warn_of(attempt)


def warn_of_head(records: protocol.Records) -> None:
    if records.tracking_problem:
        _log.warning(
            "The head cannot send records to MLflow. %s They wait on disk; once the work has ended, "
            "`emg-tune sync` sends them.",
            records.tracking_problem,
        )
