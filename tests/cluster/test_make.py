"""The Makefile's choice of a Python, and what its targets install."""

import os
import shutil
import subprocess
import sys

import pytest
from running import ROOT

# This interpreter, claiming to be of another version.
OTHER_PYTHON = """#!{python}
import sys
sys.version_info = (3, {minor}, 0)
if sys.argv[1] == "-c":
    exec(sys.argv[2])
elif sys.argv[2] == "venv":
    sys.exit("3.{minor} was asked for an environment")
"""


@pytest.fixture
def make(tmp_path):
    """Runs make on a machine that has only the given `pythons`: each command and its minor version."""
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)

    def run(*arguments, pythons):
        for name, minor in pythons.items():
            (tmp_path / name).write_text(OTHER_PYTHON.format(python=sys.executable, minor=minor))
            (tmp_path / name).chmod(0o755)
        command = [shutil.which("make"), *arguments]
        done = subprocess.run(command, cwd=tmp_path, env={"PATH": os.fspath(tmp_path)}, capture_output=True, text=True)
        return done.stdout + done.stderr

    return run


@pytest.mark.parametrize("minor", [11, 12, 13, 14])
def test_make_takes_the_usual_python_if_it_can(make, minor):
    assert f"3.{minor} was asked" in make("demo", pythons={"python3": minor, "python3.12": 12})


@pytest.mark.parametrize("minor", [10, 15])
def test_make_passes_over_a_python_that_is_too_old_or_too_new(make, minor):
    assert "3.12 was asked" in make("install", pythons={"python3": minor, "python3.12": 12})


def test_make_says_which_python_it_needs(make):
    printed = make("demo", pythons={"python3": 10})
    assert "needs Python 3.11 to 3.14" in printed and "was asked" not in printed


def test_the_demo_installs_no_extra(make):
    (install,) = [line for line in make("--dry-run", "demo", pythons={}).splitlines() if "pip install" in line]
    assert install.endswith("--editable .")
