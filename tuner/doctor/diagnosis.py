"""Puts a diagnosis together, for this machine or for a cluster of which it is a node."""

from collections.abc import Mapping
from pathlib import Path

from tuner.doctor.findings import Check, DoctorReport, NodeFindings
from tuner.doctor.storage import driver_checks
from tuner.execution.capacity import allowed_cores
from tuner.execution.ray.runtime import start_ray
from tuner.execution.user_modules import own_packages
from tuner.store.provenance import versions

_READ_MODELS = ("torch", "scikit-learn")  # the packages whose objects a saved model holds


def diagnose(address: str | None, results: Path, storage: str | None) -> DoctorReport:
    """Check this machine as a search's driver, and the nodes at `address` or else this machine as its workers."""
    if address:
        start_ray(address, Path(), own_packages())
        from tuner.doctor.cluster import examine_nodes

        nodes = examine_nodes()
    else:
        from tuner.doctor.node import examine_node

        nodes = [examine_node(allowed_cores())]
    return DoctorReport(driver=driver_checks(results, storage), nodes=nodes)


def add_version_checks(diagnosis: DoctorReport) -> None:
    """Compare each node's packages with those of this machine, from which searches would be started."""
    own = versions()
    for node in diagnosis.nodes:
        if node.versions:
            node.checks.insert(0, _version_check(node, own))


def _version_check(node: NodeFindings, own: Mapping[str, str]) -> Check:
    listed = ", ".join(f"{package} {version}" for package, version in node.versions.items())
    # A laptop's torch 2.13.0+cpu and a node's 2.13.0+cu130 are the same release.
    differing = [
        package
        for package, version in node.versions.items()
        if package in _READ_MODELS and version.partition("+")[0] != own.get(package, version).partition("+")[0]
    ]
    if not differing:
        return Check(name="versions", status="ok", detail=listed)
    here = ", ".join(f"{package} {own[package]}" for package in differing)
    advice = "A model that was trained there is sure to load only with the same."
    return Check(name="versions", status="warning", detail=f"{listed}. This machine has {here}. {advice}")
