"""A researcher's whole loop, on real recordings and real Ray."""

import json
import shutil
import subprocess

import pytest
from excerpts import FIRST_REPETITION, excerpt
from running import assert_stores_agree, environment, finish, run, start, write_space

from tuner.store.records import Folder

pytestmark = pytest.mark.slow
SPACE = """\
config:
  model: power_mlp
  models: {power_mlp: {width: 32}}
  window: {stride_ms: 250}
  norm: {kind: running}
  loss: {kind: {choice: [base, "lab:Noted"], default: base}}
  lr: {loguniform: [1e-5, 1e-4], default: 1e-5}
  epochs: 1
  epoch_windows: 2048
  batch_size: 64
search:
  scheduler: none
  portfolio: [{loss.kind: "lab:Noted"}]
"""
PART = """
from emg import Term

class Noted(Term):
    def forward(self, batch):
        return batch.loses.mean()
"""


def test_a_search_is_widened_mended_added_to_limited_exported_and_repeated(recordings, tmp_path):
    raw = excerpt(recordings / "myo-armband", tmp_path / "recordings", FIRST_REPETITION)
    own, other = tmp_path / "own", tmp_path / "colleague"
    own.mkdir()
    folder, finished = Folder(own / "ray_results/s"), {}

    def step(*arguments):
        """Run a command, and check that it left every finished trial's training as it was."""
        out, err = finish(start(*arguments, "--json", cwd=own))
        for trial in folder.trials():
            if trial.state == "finished":
                training = (trial.started, trial.ended, trial.epochs, trial.summary)
                assert finished.setdefault(trial.id, training) == training
        found = json.loads(out)
        return found, sorted(found["trials"], key=lambda trial: trial["id"]), " ".join(err.split())

    run("data", "prepare", raw, "--out", "data", "--ignore-label", "hand open", cwd=own)
    (own / "lab.py").write_text(PART)
    _, trials, _ = step("search", write_space(own, SPACE), "--data", "data", "--name", "s", "--trials", 2)
    assert [trial["state"] for trial in trials] == ["finished", "failed"] and "loses" in trials[1]["reason"]

    wider = SPACE.replace("1e-4]", "1e-2]").replace("width: 32", "width: {choice: [32, 16, 512]}")
    (own / "lab.py").write_text(PART.replace("loses", "losses"))
    found, trials, said = step("resume", "s", "--space", write_space(own, wider), "--retry-failed", "--trials", 3)
    assert "Revision 1 of 's'" in said and "The code of lab has changed" in said and "Running trial 1 again" in said
    assert [(trial["state"], trial["revision"]) for trial in trials] == [("finished", 0)] * 2 + [("finished", 1)]
    assert [trial["params"]["models.power_mlp.width"] for trial in trials[:2]] == [32, 32]

    step("add", "s", "--set", "loss.kind=lab:Noted", "--set", "lr=0.02", "--set", "epochs=2")
    step("add", "s", "--set", "models.power_mlp.width=1024")
    found, trials, _ = step("resume", "s", "--set", f"search.limits.size_kb={trials[0]['size_kb']}")
    assert (found["best"], trials[3]["meets_limits"], trials[4]["ruled_out"], trials[4]["epochs"]) == (3, True, True, 0)
    log = folder.log_file.read_text()
    assert [log.count(f"trials-{number} finished") for number in range(5)] == [1, 1, 1, 1, 0]
    assert_stores_agree(folder, 5)

    run("export", "s", "--out", "best", cwd=own)
    expected = run("test", "best", "--data", "data", "--no-baseline", "--name", "t", cwd=own)
    shutil.copytree(own / "best", other / "best")
    shutil.rmtree(own)
    script = ["sh", "best/repeat/repeat.sh", raw]
    done = subprocess.run(script, cwd=other, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    rows = [row for row in run("results", cwd=other)["rows"] if row["config"] == "s/1.yaml"]
    assert {row["data_fingerprint"] for row in rows} == {expected["data_fingerprint"]}
    assert {row["user"]: row["balanced_accuracy"] for row in rows} == expected["results"][0]["users"]
