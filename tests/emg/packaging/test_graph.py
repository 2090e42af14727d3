"""The single ONNX graph against the model that it was made from."""

import subprocess

import numpy as np
import pytest
from manual import blocks
from running import ROOT
from small import altered, last_report, quick

from emg.data.simulate import simulate
from emg.decoding.model import Model, load_model
from emg.decoding.pipeline import unpacked
from emg.errors import InputError
from emg.packaging.graph import check_graph, graph_of

FILTERS = [{"kind": "resample", "max_rate_hz": 100}, {"kind": "butterworth", "low_hz": 10}]
# A window is no whole number of strides, and the decoders cover each way of normalising.
CONFIG = quick(
    model="power_mlp",
    epochs=1,
    epoch_windows=3200,
    window={"stride_ms": 30, "rest_thinning": "balanced"},
    val_every=20,
    steps=FILTERS,
    norm={"kind": "running", "pooling": 0.5},
    smooth_ms=100,
    ensemble=[
        {"model": "compact_cnn", "steps": [{"kind": "rectify"}], "norm": {"tau_s": 2, "in_training": False}},
        {"model": "compact_cnn", "steps": [], "norm": {"kind": "standard"}},
        {"model": "in_context", "steps": []},
    ],
)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Its samples are tiny, as they are in volts."""
    made = simulate(tmp_path_factory.mktemp("wearers"), users=5, reps=2, seconds=1.5, turned=0)
    return altered(made, tmp_path_factory.mktemp("volts"), lambda _, signal, span: (signal * np.float32(1e-6), span))


def trained(config, data):
    return Model(unpacked(last_report(config, data, final=True).checkpoint))


@pytest.mark.slow
def test_the_manuals_program_gives_the_models_probabilities_in_node(data, tmp_path):
    model, signal = trained(CONFIG, data), data.signal[-2400:].astype(np.float32)
    signal[700:750, 2] = 1e6  # a glitch
    signal[1500:1700, 5] = 0  # a dead channel
    (tmp_path / "model.onnx").write_bytes(graph := graph_of(model))
    assert check_graph(model, graph) <= 1e-4 and str(ROOT).encode() not in graph
    np.savetxt(tmp_path / "recording.csv", signal, delimiter=",")
    (tmp_path / "decode.mjs").write_text(blocks("packaging.md", "js")[0])
    install = ["npm", "install", "--prefix", ".", "--ignore-scripts", "--no-audit", "onnxruntime-node@1.31.1"]
    for command in [install, ["node", "decode.mjs", "model.onnx", "recording.csv"]]:
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    expected = model.decide(signal).probabilities
    assert len(set(expected.argmax(1))) > 1
    np.testing.assert_allclose(np.loadtxt(done.stdout.splitlines(), delimiter=","), expected, atol=1e-4, rtol=0)


def test_all_that_a_graph_cannot_hold_is_named(data):
    with pytest.raises(InputError, match=r"its calibration, PowerLDA"):
        graph_of(load_model(ROOT / "tests/fixtures/v4/calibrated.pt"))
    steps = [{"kind": "notch", "mains_hz": 50, "zero_phase": True}, FILTERS[0]]
    with pytest.raises(InputError, match=r"its LDA, features, resampling by .*, zero-phase Notch\."):
        graph_of(trained(quick(model="lda", steps=steps, window__stride_ms=125), data))
