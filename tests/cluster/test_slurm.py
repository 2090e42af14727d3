"""The SLURM job script, under a real SLURM."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import psutil
import pytest
from namesakes import write_namesakes
from running import ROOT, SMALL_SPACE, alive, assert_stores_agree, environment, mlflow_runs, wait_until, write_space
from servers import own_network
from slurm_cluster import Slurm

from tuner.store.records import Folder

STALLING_LOSS = '''
import os
import time

from emg import Term


class Stalls(Term):
    """Gets no further than half way until the job has been requeued."""

    def forward(self, batch):
        if batch.progress >= 0.5 and "SLURM_RESTART_COUNT" not in os.environ:
            time.sleep(900)
        return batch.losses.mean()
'''


@pytest.fixture(scope="module")
def slurm():
    with own_network():
        made = Slurm()
        try:
            made.start()
            yield made
        finally:
            made.close()


def output(folder, job):
    path = folder / f"slurm-{job}.out"
    return path.read_text() if path.exists() else ""


def processes_of(slurm, job):
    marks = slurm.env | {"SLURM_JOB_ID": job}
    return [each for each in psutil.process_iter(["environ"]) if marks.items() <= (each.info["environ"] or {}).items()]


def option_values(processes, option):
    lines = [" ".join(each.cmdline()) for each in alive(processes) if each.name() == "ray"]
    return {value for line in lines for value in re.findall(rf"{option} (\S+)", line)}


@pytest.mark.slow
def test_a_search_on_two_nodes_stops_before_the_time_limit_and_goes_on_when_requeued(slurm, cohort, tmp_path):
    write_namesakes(tmp_path)
    (tmp_path / "stalling.py").write_text(STALLING_LOSS)
    space = write_space(tmp_path, SMALL_SPACE.replace("{choice: [base, cvar], default: base}", "stalling:Stalls"))
    flags = ("--name=long", "--results", "my results", "--trials", 2, "--set", "search.scheduler=none")
    job = slurm.submit("search", space, "--data", cohort.path.parent, *flags, nodes=2, cwd=tmp_path)
    folder = Folder(tmp_path / "my results/long")

    def both_nodes_are_half_way():
        assert slurm.job(job)["JobState"] in ("PENDING", "RUNNING"), output(tmp_path, job)
        return [len(trial.epochs) for trial in folder.trials()] == [2, 2]

    wait_until(both_nodes_are_half_way)
    before, processes = folder.trials(), processes_of(slurm, job)
    ray_folders = option_values(processes, "--temp-dir")
    (head,) = [each for each in alive(processes) if each.name() == "ray" and "--head" in each.cmdline()]
    assert Path(head.environ()["HOME"], "ray_bootstrap_config.yaml").exists()  # or it would ask for cloud metadata
    assert option_values(processes, "--node-ip-address") == {"127.0.0.2", "127.0.0.3"}

    slurm.call("scontrol", "update", f"JobId={job}", "TimeLimit=5")  # so SLURM itself sends the signal
    wait_until(lambda: "the time limit is near" in output(tmp_path, job))
    slurm.call("scontrol", "update", f"JobId={job}", "TimeLimit=60")
    ended = slurm.ended(job)

    log = output(tmp_path, job)
    assert (ended["JobState"], ended["Restarts"]) == ("COMPLETED", "1"), log
    assert re.search(
        r"long: stopped \| 2 trials: 2 interrupted.*emg-tune resume long.*long: finished", log, re.DOTALL
    ), log
    assert "Traceback" not in log
    for earlier, trial in zip(before, folder.trials(), strict=True):
        assert (trial.state, trial.crashes, len(trial.epochs)) == ("finished", 0, 4)
        assert trial.epochs[:2] == earlier.epochs
    assert_stores_agree(folder, 2)
    wait_until(lambda: not alive(processes + processes_of(slurm, job)), 30)
    assert len(ray_folders) == 2 and not any(Path(each).parent.exists() for each in ray_folders)


@pytest.mark.slow
def test_a_test_on_one_node_is_stopped_while_it_starts_and_goes_on_when_requeued(slurm, cohort, tmp_path):
    (tmp_path / "stalling.py").write_text(STALLING_LOSS)
    config = "config: {model: power_mlp, loss: {kind: 'stalling:Stalls'}, epochs: 2, epoch_windows: 256}"
    data = shutil.copytree(cohort.path.parent, tmp_path / "data", ignore=shutil.ignore_patterns("test_openings*"))
    job = slurm.submit("test", write_space(tmp_path, config), "--data", data, nodes=1, cwd=tmp_path)
    wait_until(lambda: "running: emg-tune test" in output(tmp_path, job))
    slurm.call("scancel", "--batch", "--signal", "USR1", job)
    ended, log = slurm.ended(job), output(tmp_path, job)
    assert (ended["JobState"], ended["Restarts"]) == ("COMPLETED", "1"), log
    stopped, resumed = rf"slurm-{job}: stopped \| .*\nNext: ", f"running: emg-tune resume slurm-{job}"
    assert re.search(rf"{stopped}.*{resumed}.*: objective [\d.]+% .*test users", log, re.DOTALL), log
    folder = Folder(tmp_path / f"ray_results/_tests/slurm-{job}")
    assert (folder.state(), folder.test().address) == ("finished", None)
    assert len((data / "test_openings.jsonl").read_text().splitlines()) == 1
    _, (run,) = mlflow_runs(f"sqlite:///{folder.results / 'mlflow.db'}", "tests", "test")
    assert run.info.status == "FINISHED"


SEARCH_THAT_WAITS_FOR_STOP = """#!/bin/bash
case $1 in
  search) mkdir -p ray_results/long && touch ray_results/long/search.json && until [[ -e stop ]]; do sleep 0.1; done ;;
  stop) touch stop ;;
  status) echo '{"state": "stopped"}' ;;
  resume) echo "$*" >resumed ;;
esac
"""


def path_with(folder, scripts):
    """A PATH on which these scripts stand in for the programs of their names."""
    (folder / "bin").mkdir()
    for name, script in scripts.items():
        (folder / "bin" / name).write_text(script)
        (folder / "bin" / name).chmod(0o755)
    return f"{folder / 'bin'}:{environment()['PATH']}"


@pytest.mark.slow
def test_a_job_that_may_not_be_requeued_says_how_a_later_one_goes_on(slurm, tmp_path):
    place = {"nodes": 1, "cwd": tmp_path, "PATH": path_with(tmp_path, {"emg-tune": SEARCH_THAT_WAITS_FOR_STOP})}
    job = slurm.submit("search", "robust", "--name", "long", **place, EMG_TUNE_MAX_REQUEUES="0")
    wait_until(lambda: "running: emg-tune search" in output(tmp_path, job))
    slurm.call("scancel", "--batch", "--signal", "USR1", job)
    ended = slurm.ended(job)
    assert (ended["ExitCode"], ended["Restarts"]) == ("1:0", "0"), output(tmp_path, job)
    assert "slurm/job.sh resume long" in output(tmp_path, job)
    assert slurm.ended(slurm.submit("resume", "long", "--trials", 9, **place))["JobState"] == "COMPLETED"
    assert (tmp_path / "resumed").read_text() == "resume long --trials 9 --address local\n"


@pytest.mark.parametrize(
    ("resources", "gpus"),
    [
        ("GRES=gpu:a100:2(IDX:0-1)", 2),
        ("GRES=gpu(IDX:0-1)", 2),
        ("GRES_IDX=gpu(IDX:3)", 1),
        ("GRES=gpu:h200(IDX:2,4-5)", 3),
        ("GRES=gpu:3090(IDX:0)", 1),
        ("GRES=gpu:a100:1(IDX:0),shard:8(0/4,8/8),gpu:v100:2(IDX:1,3),gpumem:9", 3),
        ("GRES=gpu:4(IDX:N/A)", 4),
        ("GRES=gpu(CNT:2)", 2),
        ("GRES=gpu:2", 2),
        ("GRES=", 0),
    ],
)
def test_gpus_are_counted_however_scontrol_lists_them(resources, gpus):
    counting = re.search(r"^gpus_on\(\) \{.*?^\}", (ROOT / "slurm/job.sh").read_text(), re.DOTALL | re.MULTILINE)[0]
    job = f"  Nodes=n1 CPU_IDs=0 Mem=1 GRES=gpu:7(IDX:0-6)\n  Nodes=n2 CPU_IDs=0 Mem=1 {resources}"
    scontrol = f'scontrol() {{ if [[ $2 == hostnames ]]; then echo "$3"; else echo "{job}"; fi; }}'
    script = "\n".join(["set -euo pipefail", "SLURM_JOB_ID=1", scontrol, counting, "gpus_on n2"])
    assert subprocess.run(["bash", "-c", script], capture_output=True, text=True, check=True).stdout == f"{gpus}\n"


RAY_THAT_NOTES_ITS_GPUS = """#!/bin/bash
grep -o -- '--num-gpus [0-9]*' <<<"$*" >>offered
echo Ray runtime started
exec sleep 300
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "gpus"),
    [
        ("--mem=2G", 0),
        ("--gpus-per-node=1 --cpus-per-gpu=1 --mem-per-gpu=1G", 2),
        ("--gpus=4 --cpus-per-task=1 --mem-per-cpu=1G", 4),
        ("--gpus=6 --cpus-per-task=1", 6),
    ],
)
def test_each_way_of_asking_for_resources_gives_ray_all_the_jobs_gpus(options, gpus, slurm, tmp_path):
    path = path_with(tmp_path, {"ray": RAY_THAT_NOTES_ITS_GPUS, "emg-tune": "#!/bin/sh\n"})
    job = slurm.submit("search", "robust", nodes=2, cwd=tmp_path, options=options.split(), PATH=path)
    assert slurm.ended(job)["JobState"] == "COMPLETED", output(tmp_path, job)
    offered = [int(line.split()[1]) for line in (tmp_path / "offered").read_text().splitlines()]
    assert (len(offered), sum(offered)) == (2, gpus)
    assert ("Ask sbatch for more" in output(tmp_path, job)) == ("--cpus" not in options)


@pytest.mark.slow
def test_a_refused_search_fails_its_job(slurm, tmp_path):
    job = slurm.submit("resume", "absent", nodes=1, cwd=tmp_path)
    assert slurm.ended(job)["ExitCode"] == "2:0"
    assert "no search or test is named 'absent'" in output(tmp_path, job)


@pytest.mark.parametrize(
    ("arguments", "env", "message"),
    [
        ("", {}, "give 'search SPACE"),
        ("robust --data data", {}, "give 'search SPACE"),
        ("resume --trials 3 long", {}, "name right after resume"),
        ("search robust --address=auto", {}, "leave out --address"),
        ("test auto --folds 3 --time=5m", {}, "leave out --time"),
        ("search robust --detach", {}, "leave out --detach"),
        ("search robust", {"SLURM_JOB_ID": ""}, "submit this script with sbatch"),
        ("search robust", {"PATH": os.defpath}, "Activate its environment"),
        ("search robust", {"EMG_TUNE_MAX_REQUEUES": "many"}, "must be a whole number, not 'many'"),
    ],
)
def test_a_wrong_submission_is_refused(arguments, env, message):
    command = [ROOT / "slurm/job.sh", *arguments.split()]
    done = subprocess.run(command, env=environment(**{"SLURM_JOB_ID": "1"} | env), capture_output=True, text=True)
    assert done.returncode == 2 and message in done.stderr
