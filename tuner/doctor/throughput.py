"""Measures how fast the default config trains when trials share a device, and advises how many should."""

import math
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from emg.errors import RunError
from emg.importing import child_environment
from tuner.doctor.findings import Check, Throughput
from tuner.formatting.words import counted

MOST_TRIALS = 8
_SECONDS = 3
_NEARLY_BEST = 0.9


class _TimedTrial:
    """A process that trains on request. A search's trials are processes too, so they share a GPU in the same way."""

    def __init__(self, data: Path, device: str) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        command = [sys.executable, "-m", "tuner.doctor.timed_trial", str(data), device]
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            bufsize=0,
            env=child_environment(),
        )

    def start(self, seconds: float) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError):  # `speed` says why it ended
            self._process.stdin.write(f"{seconds}\n".encode())

    def speed(self) -> float:
        """Wait for the next measurement, in windows a second."""
        assert self._process.stdout
        if line := self._process.stdout.readline():
            return float(line)
        code = self._process.wait()
        self._errors.seek(0)
        errors = [line for line in self._errors.read().decode(errors="replace").splitlines() if "Error" in line]
        raise RunError(errors[-1] if errors else f"its process ended with code {code}")

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()
        self._errors.close()


def measure(data: Path, device: str, cores: int) -> tuple[Check, list[Throughput]]:
    """The speed of 1, 2, 4, ... trials at once, with a core each, and as far as the device has room for them."""
    with ExitStack() as stack:
        started = [stack.enter_context(closing(_TimedTrial(data, device))) for _ in range(min(cores, MOST_TRIALS))]
        running, problem, speeds = [], None, []
        for trial in started:
            try:
                trial.speed()  # it has warmed up
                running.append(trial)
            except RunError as error:
                problem = error
        try:
            for count in _counts(len(running)):
                for trial in running[:count]:
                    trial.start(_SECONDS)
                speeds.append(Throughput(trials=count, windows_per_s=sum(each.speed() for each in running[:count])))
        except RunError as error:
            problem = error
    if not speeds:
        return Check(name="throughput", status="failed", detail=f"a trial cannot train: {problem}"), []
    detail = "windows a second: " + ", ".join(
        f"{each.windows_per_s:,.0f} with {counted(each.trials, 'trial')}" for each in speeds
    )
    if problem:
        return Check(name="throughput", status="warning", detail=f"{detail}. More trials failed: {problem}"), speeds
    return Check(name="throughput", status="ok", detail=detail), speeds


def _counts(most: int) -> list[int]:
    """The powers of two below `most`, and `most`."""
    return [count for count in range(1, most + 1) if count == most or count.bit_count() == 1]


def trials_per_gpu(speeds: list[Throughput]) -> int:
    """The fewest trials that come close to the best total. More would only take memory, and delay each result."""
    best = max(each.windows_per_s for each in speeds)
    return min(each.trials for each in speeds if each.windows_per_s >= _NEARLY_BEST * best)


def sharing_advice(trials: int, cores_per_gpu: int) -> str:
    share = math.floor(1000 / trials) / 1000  # rounded up, one trial fewer would fit
    advice = f"Run {counted(trials, 'trial')} per GPU, with --gpus {share:g}."
    if trials >= cores_per_gpu:
        advice += " Each trial takes a core, so more cores per GPU may train faster still."
    return advice
