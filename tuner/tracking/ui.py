"""Serves MLflow's UI for a results folder, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from emg.errors import InputError, RunError
from tuner.store.paths import sqlite_uri
from tuner.store.records import final_tests, searches
from tuner.tracking.artifacts import ARTIFACTS
from tuner.tracking.credentials import server_uri, without_secrets
from tuner.tracking.store import DATABASE, experiments_of, is_deleted, open_client, tracking_uri
from tuner.tracking.sync import explained, mark_pending, sync_pending, warn_of
from tuner.tracking.views import TRIALS, has_view, page_of

_HOST = "127.0.0.1"


def serve(results: Path, port: int, ready: Callable[[str], None]) -> None:
    """Run MLflow's server until Ctrl-C, and call `ready` with the address of the latest search's page."""
    uri = tracking_uri(results)
    if uri.startswith("http"):
        _sync(results)
        ready(server_uri() or without_secrets(uri))  # that server has its own UI
        return
    if not (searches(results) or final_tests(results)):
        raise InputError(f"{results}: holds no search. Name another folder with --results, or run `emg-tune demo`.")
    if _listening(port):
        raise InputError(f"--port {port}: something else listens there. Choose another port.")
    own_database = results / DATABASE
    is_new_store = uri == sqlite_uri(own_database) and not own_database.exists()
    client = _client(results)
    _sync(results, everything=is_new_store)
    page = _latest_page(client, results)
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", uri, "--workers", "1"]
    command += ["--host", _HOST, "--port", str(port)]
    command += ["--artifacts-destination", (results.resolve() / ARTIFACTS).as_uri()]
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"} | dict(os.environ)  # spares several processes
    environment["UVICORN_APP_DIR"] = os.devnull  # or a user's file in the working folder could hide a real module
    with (results / "mlflow.log").open("wb") as log:
        server = subprocess.Popen(command, stdout=log, stderr=log, env=environment, start_new_session=True)
    for ending in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):  # Windows has no SIGHUP
        signal.signal(ending, signal.default_int_handler)
    try:
        while server.poll() is None and not _listening(port):
            time.sleep(0.2)
        if server.poll() is None:
            ready(f"http://{_HOST}:{port}/{page}")
        raise RunError(f"MLflow's server ended with code {server.wait()}. The log is {results / 'mlflow.log'}")
    except KeyboardInterrupt:
        return
    finally:
        _end(server)


def _end(server: subprocess.Popen[bytes]) -> None:
    """End the server with the processes that it started."""
    if sys.platform == "win32":
        with suppress(psutil.NoSuchProcess):
            for child in psutil.Process(server.pid).children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    child.terminate()
        server.terminate()
    else:
        with suppress(ProcessLookupError, PermissionError):  # macOS gives the second for a group that has ended
            os.killpg(server.pid, signal.SIGTERM)  # the group that was made for it
    server.wait()


def _client(results: Path) -> Any:
    try:
        return open_client(results)
    except InputError:
        raise
    except Exception as error:  # each database driver has errors of its own
        raise RunError(f"MLflow's store cannot be opened. {explained(error)}") from error


def _sync(results: Path, everything: bool = False) -> None:
    failures = [attempt for attempt in sync_pending(results, everything).values() if attempt.problem]
    if failures:
        warn_of(failures[0])


def _latest_page(client: Any, results: Path) -> str:
    """The page of the latest search that MLflow has, or else of the latest experiment."""
    for folder in sorted(searches(results), key=lambda each: each.header().created, reverse=True):
        experiments = experiments_of(client, folder.header().id)
        if experiments and not is_deleted(experiments[0]):
            if not has_view(experiments[0], TRIALS):  # an earlier release recorded it
                mark_pending(folder)
                _sync(results)
            return page_of(client.get_experiment(experiments[0].experiment_id))
    latest = client.search_experiments(max_results=1, order_by=["creation_time DESC"])
    return page_of(latest[0]) if latest else ""


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0
