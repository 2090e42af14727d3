"""Opening the MLflow store of a results folder, and finding a search's experiment in it."""

import itertools
import logging
import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from filelock import FileLock

from emg.errors import InputError
from emg.files import replacing
from emg.importing import collector_paused
from tuner.proxies import bypass_proxy_on_loopback
from tuner.store.paths import sqlite_uri
from tuner.tracking.artifacts import SEARCH_TAG, artifact_uri, follow_moved_folder

DATABASE = "mlflow.db"
_TRAINING_LAYOUT = {"mlflow.experimentKind": "custom_model_development"}  # a tag that MLflow's UI reads


def tracking_uri(results: Path) -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or sqlite_uri(results / DATABASE)


def configure_mlflow() -> None:
    """Keep MLflow quiet and local; call it before importing MLflow. We retry failed requests from the records."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "20")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "CRITICAL")  # failures reach us as exceptions
    os.environ.setdefault("MLFLOW_UV_AUTO_DETECT", "false")  # or a model would take along the current folder's project
    os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
    logging.getLogger("alembic").setLevel(logging.ERROR)
    bypass_proxy_on_loopback()


@collector_paused()
def open_client(results: Path) -> Any:
    """An `MlflowClient` for the store that `results` is recorded in, which is created if need be."""
    configure_mlflow()
    uri, database = tracking_uri(results), results.resolve() / DATABASE
    if is_file_store(uri):
        _check_file_store_allowed(uri)
    from mlflow import MlflowClient

    results.mkdir(parents=True, exist_ok=True)
    with FileLock(results / "mlflow.lock"):  # two first users of a new database would both create its tables
        if uri == sqlite_uri(database) and not database.exists():
            with replacing(database) as scratch:  # one whose making was cut short would never open again
                MlflowClient(sqlite_uri(scratch)).search_experiments()
        client = MlflowClient(uri)
        if _is_database(uri):
            follow_moved_folder(uri, database)
        return client


def experiment_for(client: Any, results: Path, name: str, search_id: str) -> str:
    """The id of the search's own experiment, which is created if there is none or the user has deleted it."""
    search_id = _plain(search_id)
    for experiment in experiments_of(client, search_id):
        if not is_deleted(experiment):
            return experiment.experiment_id
    # Another search may have the name, and a deleted experiment keeps its name too.
    with_id = f"{name}-{search_id[:8]}"
    names = itertools.chain([name, with_id], (f"{with_id}-{number}" for number in itertools.count(2)))
    unused = next(each for each in names if client.get_experiment_by_name(each) is None)
    server_keeps_artifacts = tracking_uri(results).startswith(("http", "databricks"))
    artifacts = None if server_keeps_artifacts else artifact_uri(results, search_id)
    return client.create_experiment(unused, artifacts, _TRAINING_LAYOUT | {SEARCH_TAG: search_id})


def experiments_of(client: Any, search_id: str) -> list[Any]:
    """A search's experiments, oldest first and deleted ones included. A tag finds them, so they can be renamed."""
    from mlflow.entities import ViewType

    tagged = f"tags.{SEARCH_TAG} = '{_plain(search_id)}'"
    return list(client.search_experiments(ViewType.ALL, filter_string=tagged, order_by=["creation_time ASC"]))


def is_deleted(entity: Any) -> bool:
    """Whether an experiment, or a run's `info`, is in MLflow's bin."""
    return entity.lifecycle_stage != "active"


def _plain(search_id: str) -> str:
    """An id may come from a user's config file, and ends up in a query and a path."""
    return re.sub(r"[^\w-]", "_", str(search_id))


def _is_database(uri: str) -> bool:
    dialect = urlsplit(uri).scheme.partition("+")[0]
    return dialect in ("sqlite", "postgresql", "mysql", "mssql")


def is_file_store(uri: str) -> bool:
    return urlsplit(uri).scheme in ("", "file") and uri != "databricks"


def _check_file_store_allowed(uri: str) -> None:
    if os.environ.get("MLFLOW_ALLOW_FILE_STORE", "").lower() not in ("true", "1"):
        raise InputError(
            f"MLFLOW_TRACKING_URI={uri} names a folder, and MLflow no longer stores runs in plain files. Unset it to "
            f"use {DATABASE} in the results folder, name a database (sqlite:///PATH) or a server (http://HOST:PORT), "
            "or set MLFLOW_ALLOW_FILE_STORE=true."
        )
