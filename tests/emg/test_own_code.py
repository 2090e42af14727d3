"""Finding the user's own code, and noticing that it has changed."""

import subprocess
import sys

from running import environment

from emg.own_code import code_digests, code_files, modules_named

STEP = """
from emg import SignalStep

class Constant(SignalStep):
    def start(self):
        return lambda chunk: 0 * chunk + {level}
"""
FIRST_FRAME = """
import sys
from emg.config import Config
from emg.data.store import open_dataset
from emg.signal.input_cache import InputCache
from emg.signal.preprocessor import preprocessor_for

data = open_dataset(sys.argv[1])
print(InputCache(data, preprocessor_for(Config(steps=[{"kind": "edited:Constant"}]), data)).frames[0, 0])
"""


def test_a_modules_code_is_its_package_and_what_that_imports_except_installed_packages(tmp_path, monkeypatch):
    files = {"lab/__init__.py": "", "lab/nets.py": "import json, numpy\nfrom helper import A", "helper.py": "A = 1"}
    (tmp_path / "lab").mkdir()
    for name, text in (files | {"unrelated.py": ""}).items():
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    named = modules_named({"model": ["lab.nets:Net", "sklearn.svm:SVC"], "storage": "s3://a"})
    before = code_digests(named)
    assert (named, list(before), code_files("lab")) == (["lab", "sklearn"], ["lab"], files)
    (tmp_path / "unrelated.py").write_text("B = 1")
    assert code_digests(named) == before
    (tmp_path / "helper.py").write_text("A = 2")
    assert code_digests(named) != before


def test_the_cache_does_not_serve_the_output_of_a_step_that_was_edited(cohort, tmp_path):
    def first_frame(level):
        (tmp_path / "edited.py").write_text(STEP.format(level=level))
        command = [sys.executable, "-B", "-c", FIRST_FRAME, cohort.path.parent]
        return float(subprocess.check_output(command, cwd=tmp_path, env=environment()))

    assert first_frame(2) == 2 * first_frame(1) != 0
