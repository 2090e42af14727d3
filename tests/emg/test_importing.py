import gc
import subprocess
import sys
from pathlib import Path

import pytest
from namesakes import write_namesakes
from running import environment

from emg import importing
from emg.importing import collector_paused

# What a part's module may find in a process that the command starts, as joblib's are started and as ours are.
PART = """
import subprocess, sys
subprocess.run([sys.executable, "-c", "import signal, random"], check=True)
from emg.importing import child_environment
subprocess.run([sys.executable, "-c", "import signal, emg, helper"], env=child_environment(), check=True)
class Mine: pass
"""


def test_the_collector_is_left_as_it_was_found_even_after_an_error():
    with pytest.raises(ImportError), collector_paused():
        with collector_paused():
            pass
        assert not gc.isenabled()
        raise ImportError
    assert gc.isenabled()


@pytest.mark.parametrize("program", [["emg-tune"], ["python", "-m", "tuner"]], ids=["emg-tune", "python -m tuner"])
def test_a_users_files_are_found_but_hide_no_real_module(program, tmp_path):
    write_namesakes(tmp_path)
    (tmp_path / "mine.py").write_text(PART)
    (tmp_path / "helper.py").touch()
    command = [*program, "data", "prepare", ".", "--out", "out", "--format", "mine:Mine"]
    done = subprocess.run(command, cwd=tmp_path, env=environment(), capture_output=True, text=True)
    assert "'mine:Mine' is not a subclass" in done.stderr


def test_an_editable_install_comes_before_the_working_folder(tmp_path, monkeypatch):
    ours = str(Path(importing.__file__).resolve().parents[1])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", ["/library", ""])
    assert importing.child_environment()["PYTHONPATH"] == f"/library:{ours}:{tmp_path}"
