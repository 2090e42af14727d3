"""The MLflow store of a results folder."""

import logging
import os
from pathlib import Path
from typing import Any

from filelock import FileLock

from emg.files import replacing
from emg.importing import collector_paused

_KIND = {"mlflow.experimentKind": "custom_model_development"}  # the UI's layout for training runs


def tracking_uri(results: Path) -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{results.resolve() / 'mlflow.db'}"


def quieten() -> None:
    """Call before importing MLflow. Failed requests are retried from the records, not inside the client."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "20")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "CRITICAL")  # failures reach us as exceptions
    os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
    logging.getLogger("alembic").setLevel(logging.ERROR)


@collector_paused()
def open_client(results: Path) -> Any:
    quieten()
    from mlflow import MlflowClient

    results.mkdir(parents=True, exist_ok=True)
    with FileLock(results / "mlflow.lock"):  # two first users of a new database would both create its tables
        database = results.resolve() / "mlflow.db"
        if tracking_uri(results) == f"sqlite:///{database}" and not database.exists():
            with replacing(database) as scratch:  # one whose making was cut short would never open again
                MlflowClient(f"sqlite:///{scratch}").search_experiments()
        return MlflowClient(tracking_uri(results))


def experiment_for(client: Any, results: Path, name: str, search_id: str) -> str:
    """The search's own experiment. If another search has its name, the id is added to the name."""
    for candidate in (name, f"{name}-{search_id[:8]}"):
        found = client.get_experiment_by_name(candidate)
        if found is None:
            served = tracking_uri(results).startswith(("http", "databricks"))
            artifacts = None if served else (results.resolve() / "_artifacts" / search_id).as_uri()
            return client.create_experiment(candidate, artifacts, _KIND | {"search_id": search_id})
        if found.tags.get("search_id") == search_id:
            break
    return found.experiment_id
