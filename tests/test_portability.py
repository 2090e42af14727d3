"""The package's version, and what can be checked of other systems from Linux."""

import json
import subprocess
import sys

import pytest
from packaging.version import Version
from running import ROOT

import tuner
from emg import __version__
from emg.models.precision import cpu_has_bfloat16
from emg.training import allocator
from tuner.store.provenance import versions


def test_the_version_is_above_that_of_every_release_that_stored_an_older_format():
    from tuner.store.records.folder import FORMAT_VERSION

    records = [json.loads(path.read_text()) for path in ROOT.glob("tests/fixtures/v*/results/*/search.json")]
    older = {record["versions"]["emg-tune"] for record in records if record["format_version"] < FORMAT_VERSION}
    assert max(map(Version, older)) < Version(__version__) and versions()["emg-tune"] == __version__


@pytest.mark.parametrize("detach", [False, True])
def test_windows_is_told_where_a_search_can_run_and_nothing_is_recorded(cohort, tmp_path, monkeypatch, detach):
    from tuner.execution import driver_process

    monkeypatch.setattr(driver_process, "sys", type("Windows", (), {"platform": "win32"}))
    with pytest.raises(tuner.InputError, match=r"WSL, or .* --address http://"):
        tuner.search("mhcnn", data=cohort.path.parent, results=tmp_path / "results", trials=1, detach=detach)
    assert not list(tmp_path.glob("results/*/search.json"))


def test_the_allocator_is_left_alone_on_other_systems(monkeypatch):
    monkeypatch.setattr(allocator, "sys", type("Windows", (), {"platform": "win32"}))
    monkeypatch.setattr(allocator.ctypes, "CDLL", lambda name: pytest.fail("Windows has no unnamed library"))
    allocator.keep_freed_memory()


def test_an_older_pytorch_chooses_the_same_precision(monkeypatch):
    found = cpu_has_bfloat16()
    monkeypatch.delattr("torch.cpu.get_capabilities", raising=False)
    assert cpu_has_bfloat16.__wrapped__() == found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "python"), [("aarch64-apple-darwin", "3.11"), ("aarch64-apple-darwin", "3.14"), ("windows", "3.12")]
)
def test_the_package_resolves_to_wheels(system, python, monkeypatch):
    monkeypatch.setenv("MACOSX_DEPLOYMENT_TARGET", "14.0")
    command = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", "--constraint", "constraints.txt"]
    command += ["--python-platform", system, "--python-version", python, "--only-binary", ":all:", "--system-certs"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0 and "ray==" in done.stdout, done.stderr
