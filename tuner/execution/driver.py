"""The process that drives a search or a test: `python -m tuner.execution.driver SCRATCH private|cluster`.

It is a process of its own so that Ray's settings, signals and chatter stay out of the caller's. Its work comes as one
line on its standard input. It ends, with everything it started, when that closes, which is when its launcher is gone.
"""

import gc
import importlib
import json
import os
import shutil
import sys
import threading
import traceback
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import psutil
from filelock import FileLock

from emg.data.store import open_dataset
from emg.data.windows import Selection
from emg.errors import InputError, RunError
from emg.importing import collector_paused
from emg.training.portions import groups_of
from tuner.execution.capacity import this_machine, trials_at_once
from tuner.execution.moved_folders import check_data_in_place
from tuner.execution.ray.runtime import WarmWorkers, configure_ray, start_ray
from tuner.execution.user_modules import packed_modules
from tuner.store.records import FinalTest, Folder, Header, without_ensembles

MESSAGE_FILE = "message"  # in the scratch folder: why the driver gave up
BAD_INPUT = 2  # an exit code
_SLOW_IMPORTS = ("ray", "ray.tune", "optuna", "sqlalchemy.orm", "alembic.migration")  # the last two for Optuna's study


def drive(folder: Folder, scratch: Path, began: float) -> None:
    """Run the folder's plan on Ray, and record how it ended."""
    header, queued = folder.header(), [each.config for each in folder.queued()]
    with collector_paused():
        modules = packed_modules(header, scratch / "modules", *queued) if header.address else {}
        start_ray(header.address, scratch, modules, _warm_workers(folder, header))
        from tuner.execution.plans import plan_for
        from tuner.execution.ray.runner import Runner

        check_data_in_place(header)
        plan = plan_for(folder)
    gc.freeze()  # or every full collection would search all that the libraries hold
    plan.count_from(began)
    done = Runner(plan, scratch).run()
    failure = plan.failure()
    if failure:
        plan.header.state = "failed"
    else:
        plan.header.state = "finished" if done else "stopped"
    plan.heartbeat(failure, force=True)


def _warm_workers(folder: Folder, header: Header) -> WarmWorkers | None:
    """The workers that the first trials will need. A TorchTrainer starts its own, and a GPU is assigned later."""
    resources = header.settings.resources
    if header.address or resources.uses_trainer or resources.gpus:
        return None
    count = trials_at_once(resources, this_machine(resources))
    total = header.trainings if isinstance(header, FinalTest) else header.settings.trials
    if total:
        left = total - sum(trial.state != "running" for trial in without_ensembles(folder.trials()))
        count = min(count, left * (_groups_of_test_users(header) if folder.is_test else 1))
    return WarmWorkers(count, resources.cpus) if count > 0 else None


def _groups_of_test_users(header: Header) -> int:
    """About how many workers can share the scoring of one training."""
    check_data_in_place(header)
    data = open_dataset(header.data.path)
    return len(groups_of(data, Selection(data.spans_of(data.split.test))))


def _exit_with_children(code: int) -> NoReturn:
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(code)


def _listen_to_launcher(order: Future[dict[str, Any]], scratch: Path) -> None:
    """Pass on the launcher's line, then end the process once the launcher is gone."""
    with os.fdopen(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as pipe:
        if (line := pipe.readline()).endswith(b"\n"):
            order.set_result(json.loads(line))
            pipe.read(1)
    shutil.rmtree(scratch, ignore_errors=True)
    _exit_with_children(1)


@collector_paused()
def _import_until(order: Future[dict[str, Any]]) -> None:
    for module in _SLOW_IMPORTS:
        if not order.done():
            importlib.import_module(module)


def _print_to(file: Path) -> None:
    with file.open("ab") as log:
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
            os.dup2(log.fileno(), stream.fileno())


def main() -> None:
    scratch, private_ray = Path(sys.argv[1]), sys.argv[2] == "private"
    order: Future[dict[str, Any]] = Future()
    threading.Thread(target=_listen_to_launcher, args=(order, scratch), daemon=True).start()
    code = 1
    try:
        configure_ray(private_ray)
        _import_until(order)
        folder = Folder(Path(order.result()["folder"]))
        _print_to(folder.log_file)
        with FileLock(folder.path / "driver.lock", timeout=30):  # the last driver may still be leaving
            drive(folder, scratch, order.result()["began"])
        code = 0
    except Exception as error:
        code = BAD_INPUT if isinstance(error, InputError) else 1
        written_for_users = isinstance(error, InputError | RunError)
        message = str(error) if written_for_users else f"{type(error).__name__}: {error}".splitlines()[0]
        # Not in the results folder, whose disk may be full.
        (scratch / MESSAGE_FILE).write_bytes(message.encode(errors="backslashreplace"))
        traceback.print_exc()
    finally:
        with suppress(Exception):
            sys.stdout.flush()
            if "ray" in sys.modules and not private_ray:
                sys.modules["ray"].shutdown()
        _exit_with_children(code)


if __name__ == "__main__":
    main()
