"""Whether a cluster's head can run the emg-tune that this machine sends it. The libraries do not travel."""

import json
import shlex
from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, distribution

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import emg
from emg.errors import InputError
from tuner.remote.inventory import MARK, installed


def check_head(address: str, on_head: Mapping[str, str]) -> None:
    """Refuse a head whose Python or libraries, as `installed` lists them, are not what this release needs."""
    unmet = [requirement for requirement in _requirements() if not _is_met(requirement, on_head)]
    if not unmet:
        return
    if unmet[0].name == "python":
        unmet, remedy = unmet[:1], "Start the cluster's Ray from a newer Python that has emg-tune's libraries."
    else:
        restart = ", and start Ray again" if any(requirement.name == "ray" for requirement in unmet) else ""
        remedy = f"On every node, run `pip install {shlex.join(map(str, unmet))}`{restart}."
    here = installed()
    problems = ", ".join(_described(requirement, on_head, here) for requirement in unmet)
    raise InputError(f"{address}: emg-tune {emg.__version__} cannot run on a head with {problems}. {remedy}")


def _is_met(requirement: Requirement, versions: Mapping[str, str]) -> bool:
    version = versions.get(canonicalize_name(requirement.name))
    return version is not None and requirement.specifier.contains(version, prereleases=True)


def _described(requirement: Requirement, on_head: Mapping[str, str], here: Mapping[str, str]) -> str:
    name = canonicalize_name(requirement.name)
    there = f"{name} {on_head[name]}" if name in on_head else f"no {name}"
    return f"{there} (it needs {requirement.specifier}, and this machine has {here.get(name, 'none')})"


def inventory_in(log: str) -> dict[str, str] | None:
    """What `python -m tuner.remote.inventory` printed to a job's log, if it ran."""
    return next((json.loads(line.removeprefix(MARK)) for line in log.splitlines() if line.startswith(MARK)), None)


def _requirements() -> list[Requirement]:
    """Python first, then the libraries that are no extra."""
    try:
        ours = distribution("emg-tune")
    except PackageNotFoundError:  # it runs from a checkout that was never installed
        return []
    libraries = [Requirement(text) for text in ours.requires or []]
    return [Requirement(f"python{ours.metadata['Requires-Python']}"), *(each for each in libraries if not each.marker)]
