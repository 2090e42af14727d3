"""A study of effects from the command line, on Ray and on real arms."""

import pytest
from running import mlflow_runs, run, write_space

import tuner
from tuner.store.records import Folder

SPACE = """\
config:
  model: power_mlp
  lr: {choice: [5e-3, 1e-8]}
  dropout: {choice: [0.2, 0.5]}
  augment: {noise: {choice: [0, 1e-9]}, rotation: 0.5}  # so little noise only takes random numbers
  norm: {kind: running, tau_s: {choice: [300, 0.5]}}
  window: {rest_thinning: balanced, stride_ms: 100}
  schedule: one_cycle
  batch_size: 128
  epochs: 1
  epoch_windows: 12000
"""


def test_ruinous_values_are_worse_and_other_random_numbers_are_not(recordings, tmp_path):
    tuner.prepare(recordings / "myo-armband", tmp_path / "data")
    search = ("search", write_space(tmp_path, SPACE), "--data", "data", "--name", "s", "--trials", 9)
    run(*search, "--effects", "lr", "augment.noise,norm", cwd=tmp_path)
    found = {each["key"]: each for each in run("effects", "s", "--out", "t.tex", cwd=tmp_path)["effects"]}
    assert found.keys() == {"lr", "augment.noise", "norm.tau_s"}
    assert found["lr"]["verdict"] == found["norm.tau_s"]["verdict"] == "worse" and found["lr"]["users"] == 22
    noise = found["augment.noise"]
    assert noise["change"] != 0 and noise["verdict"] in ("cannot tell", "no effect") and noise["seeds"] > 1
    assert "lr & 1e-08 & 0.005 & worse" in (tmp_path / "t.tex").read_text()

    assert {trial.config["norm"]["tau_s"] for trial in Folder(tmp_path / "ray_results/s").trials()} == {300}
    client, (parent,) = mlflow_runs(f"sqlite:///{tmp_path}/ray_results/mlflow.db", "s", "search")
    assert parent.data.metrics["effect/lr/1e-08"] == pytest.approx(found["lr"]["change"])
    assert {"effects.csv", "effects.png"} <= {each.path for each in client.list_artifacts(parent.info.run_id)}
