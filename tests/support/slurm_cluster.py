"""A SLURM cluster of two nodes, each with one core and three stand-in GPUs, on loopback. Use it in `own_network`."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from running import ROOT, environment, wait_until
from servers import Server

NODES = {"first": ("127.0.0.2", 6821), "second": ("127.0.0.3", 6822)}
# Nothing outside the test's network can reach the daemons, so they need no MUNGE.
_CONFIG = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=5
StateSaveLocation={root}/state
SlurmdSpoolDir={root}/spool-%n
SlurmctldPidFile={root}/controller.pid
SlurmdPidFile={root}/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
GresTypes=gpu
{nodes}
PartitionName=all Nodes=ALL Default=YES State=UP
"""


class Slurm:
    def __init__(self):
        if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch"))):
            pytest.skip("needs SLURM (Debian's slurmctld, slurmd and slurm-client)")
        self.root = Path(tempfile.mkdtemp(prefix="slurm"))
        nodes = "\n".join(
            f"NodeName={name} NodeHostname={name} NodeAddr={ip} Port={port} CPUs=1 RealMemory=8000 Gres=gpu:3"
            for name, (ip, port) in NODES.items()
        )
        (self.root / "slurm.conf").write_text(_CONFIG.format(root=self.root, nodes=nodes))
        for number, device in enumerate(("null", "zero", "full")):  # SLURM only checks that a GPU's device exists
            (self.root / f"gpu{number}").symlink_to(f"/dev/{device}")
        (self.root / "gres.conf").write_text(f"Name=gpu File={self.root}/gpu[0-2]\n")
        self.env = {"SLURM_CONF": str(self.root / "slurm.conf")}
        self.daemons = [Server(["slurmctld", "-D"], self.root / "controller.log", 6817, **self.env)]
        for name, (_, port) in NODES.items():
            self.daemons.append(Server(["slurmd", "-D", "-N", name], self.root / f"{name}.log", port, **self.env))

    def start(self):
        for ip, _ in NODES.values():  # SLURM's look-ups fail on a machine whose only address is 127.0.0.1
            subprocess.run(["ip", "address", "add", f"{ip}/8", "dev", "lo"], check=True)
        for daemon in self.daemons:
            daemon.start()
        wait_until(lambda: self.call("sinfo", "--noheader", "--format", "%D %T") == f"{len(NODES)} idle", 60)

    def call(self, *command, cwd=None, **env):
        done = subprocess.run(
            list(map(str, command)), env=environment(**self.env, **env), cwd=cwd, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def submit(self, *arguments, nodes, cwd, options=("--cpus-per-task", 1), **env):
        """Submit the job script, and return the job's id."""
        options = ("--parsable", "--nodes", nodes, *options)
        return self.call("sbatch", *options, ROOT / "slurm/job.sh", *arguments, cwd=cwd, **env)

    def job(self, job):
        """The job's fields, such as `JobState`, `ExitCode` and `Restarts`."""
        return dict(re.findall(r"(\w+)=(\S*)", self.call("scontrol", "show", "job", job)))

    def ended(self, job):
        """The job's fields, once it has ended for good."""
        wait_until(lambda: self.job(job)["JobState"] in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT"))
        return self.job(job)

    def close(self):
        try:
            if all(daemon.process and daemon.process.poll() is None for daemon in self.daemons):
                self.call("scancel", "--partition", "all")  # a job's processes are not the daemons' children
                wait_until(lambda: not self.call("squeue", "--noheader"), 90)
        finally:
            for daemon in self.daemons:
                daemon.kill()
            shutil.rmtree(self.root, ignore_errors=True)
