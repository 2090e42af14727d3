"""Running the command as a user would, and looking at what it leaves behind."""

import contextlib
import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil

SUPPORT = Path(__file__).parent
ROOT = SUPPORT.parents[1]
COMMAND = [sys.executable, "-m", "tuner"]

SMALL_SPACE = """\
config:
  model: mhcnn
  models: {mhcnn: {filters: 8, width: 32}}
  norm: {kind: running}
  lr: {loguniform: [1e-5, 1e-2], default: 5e-3}
  loss:
    kind: {choice: [base, cvar], default: base}
    cvar: {alpha: {uniform: [0.1, 1.0], default: 0.3}}
  batch_size: 64
  epochs: 4
  epoch_windows: 1280
  patience: null
  val_every: 5
search: {trials: 6, sampler: random, grace: 0.25, reduction: 2}
"""


def environment(**more):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    # The product must switch these off by itself.
    inherited = {
        k: v for k, v in os.environ.items() if k not in ("MLFLOW_DISABLE_TELEMETRY", "AWS_EC2_METADATA_DISABLED")
    }
    return inherited | {"PYTHONPATH": str(SUPPORT), "PATH": path} | more


def start(*arguments, cwd, prefix=(), **env):
    command = [*prefix, *COMMAND, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # A shell's background jobs ignore Ctrl-C, and would pass that on.
    terminal = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    return subprocess.Popen(command, cwd=cwd, env=environment(**env), text=True, **terminal, **pipes)


def finish(process, code=0):
    try:
        out, err = process.communicate(timeout=600)
    finally:
        process.kill()
    assert process.returncode == code, out + err
    assert "Traceback" not in err, err
    return out, err


def run(*arguments, cwd, code=0, **options):
    """The JSON that the command prints."""
    return json.loads(finish(start(*arguments, "--json", cwd=cwd, **options), code)[0])


def write_space(folder, text=SMALL_SPACE):
    (folder / "space.yaml").write_text(text)
    return "space.yaml"


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
    return found


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def alive(processes):
    found = []
    for process in processes:
        with contextlib.suppress(psutil.Error):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def titled(processes, text):
    found = []
    for process in processes:
        with contextlib.suppress(psutil.Error):
            if text in " ".join(process.cmdline()):
                found.append(process)
    return found


def free_port():
    """A port that stays free: it is above those of Ray's workers, and below those that the system hands out."""
    while True:
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", random.SystemRandom().randrange(20_000, 32_768)))
            return probe.getsockname()[1]


def listening(port, host="127.0.0.1"):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


def mlflow_runs(uri, name, kind):
    from mlflow import MlflowClient

    client = MlflowClient(uri)
    experiment = client.get_experiment_by_name(name)
    return client, client.search_runs([experiment.experiment_id], f"tags.kind = '{kind}'")


def assert_stores_agree(folder, total, uri=None):
    """The records, Optuna and MLflow hold the same `total` trials, in the same states, each epoch once."""
    import optuna

    trials = folder.trials()
    assert [trial.id for trial in trials] == list(range(total))
    assert "running" not in {trial.state for trial in trials}
    study = optuna.load_study(study_name=folder.path.name, storage=f"sqlite:///{folder.path / 'optuna.db'}")
    names = {"COMPLETE": "finished", "PRUNED": "pruned", "FAIL": "failed"}
    assert [names[trial.state.name] for trial in study.trials] == [trial.state for trial in trials]
    client, runs = mlflow_runs(uri or f"sqlite:///{folder.results / 'mlflow.db'}", folder.path.name, "trial")
    runs = sorted(runs, key=lambda each: int(each.data.tags["trial"]))
    assert [each.data.tags["state"] for each in runs] == [trial.state for trial in trials]
    for trial, told, tracked in zip(trials, study.trials, runs, strict=True):
        assert tracked.info.status == {"finished": "FINISHED", "pruned": "KILLED", "failed": "FAILED"}[trial.state]
        history = client.get_metric_history(tracked.info.run_id, "val_objective")
        assert sorted(point.step for point in history) == list(range(1, len(trial.epochs) + 1))
        assert told.user_attrs.get("reason") == tracked.data.tags.get("reason") == trial.reason
        if trial.state == "finished":
            assert told.value == tracked.data.metrics["objective"] == trial.scores.objective
