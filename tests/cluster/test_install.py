"""The package as others get it: built, and installed outside the checkout without any extra."""

import json
import os
import shutil
import subprocess
import sys
from importlib.metadata import distribution

import pytest
from running import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1500)]


def lend_torch(venv, folder):
    """Let `venv` find this environment's PyTorch, which is the version that it would install, and most of the bytes.

    The links lie outside `venv`, where pip removes nothing.
    """
    torch = distribution("torch")
    folder.mkdir()
    for name in {file.parts[0] for file in torch.files} - {".."}:
        (folder / name).symlink_to(torch.locate_file(name))
    (packages,) = venv.glob("lib/*/site-packages")
    (packages / "lent.pth").write_text(f"{folder}\n")


def test_the_demo_runs_from_a_wheel_and_a_git_url_installs_the_same_files(tmp_path):
    hidden = ("PYTHONPATH", "OMP_NUM_THREADS", "PYTHONDONTWRITEBYTECODE")
    env = {name: value for name, value in os.environ.items() if name not in hidden}

    def sh(*command, code=0):
        done = subprocess.run(list(map(str, command)), cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == code, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout

    def installed():
        (packages,) = tmp_path.glob("venv/lib/*/site-packages")
        files = (path for name in ("emg", "tuner", "search_spaces") for path in (packages / name).rglob("*.*"))
        return {path: path.read_bytes() for path in files if path.suffix != ".pyc"}

    source, programs = tmp_path / "source", tmp_path / "venv/bin"
    for name in ("emg", "tuner", "search_spaces"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    for step in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "x"],
    ):
        sh("git", "-C", source, *step)
    (torch,) = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if line.startswith("torch==")]

    sh(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", source)
    sh(sys.executable, "-m", "venv", "venv")
    lend_torch(tmp_path / "venv", tmp_path / "lent")
    sh(programs / "pip", "install", "--no-compile", torch, *tmp_path.glob("dist/*.whl"))
    assert sh(programs / "python", "-c", "import numpy; print(numpy.__version__)").startswith("2.")
    found = json.loads(sh(programs / "emg-tune", "demo", "--json"))
    assert found["simulated"] and found["results"][0]["objective"] > found["baselines"][0]["objective"]
    assert "TorchTrainer worker 1 of 2" in next(tmp_path.glob("ray_results/_tests/*/ray.log")).read_text()
    sh(programs / "emg-tune", "report", "demo")
    of_features = ("search", "features", "--data", "ray_results/demo/data", "--trials", 1, "--json")
    assert json.loads(sh(programs / "emg-tune", *of_features))["state"] == "finished"

    from_wheel = installed()
    sh(programs / "pip", "install", "--force-reinstall", "--no-deps", f"git+file://{source}")
    assert installed() == from_wheel
    shutil.rmtree(tmp_path / "venv")
