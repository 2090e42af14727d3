"""A wheel against the model that it was made from."""

import importlib
import importlib.metadata
import json
import os
import subprocess
import sys
import zipfile
from dataclasses import asdict, dataclass

import numpy as np
import pytest
import torch
from running import ROOT
from small import data_set, last_report, quick

from emg import Network, SignalStep
from emg.data.recording import Span, Split
from emg.data.simulate import simulate
from emg.data.store import open_dataset
from emg.decoding.model import Model, load_model
from emg.decoding.packaged import onnx_session, rebuilt
from emg.decoding.pipeline import unpacked
from emg.errors import InputError
from emg.packaging.sources import sources
from emg.packaging.storing import Store
from emg.packaging.wheel import check_wheel, module_name, wheel_of
from emg.runtime.stage import Stage

SHORT = {"epochs": 1, "window": {"stride_ms": 50, "rest_thinning": "balanced"}, "val_every": 10}
FILTERS = [{"kind": "resample", "max_rate_hz": 100}, {"kind": "butterworth", "low_hz": 10}, {"kind": "notch"}]
# Every model and every kind of adaptation that `auto` has.
LIKE_AUTO = quick(
    **SHORT,
    epoch_windows=2560,
    model=["power_mlp", "power_lda"],
    norm__kind="running",
    memory__enabled=True,
    align__enabled=True,
    adapt=0.3,
    smooth_ms=100,
    reject__threshold=0.5,
    ensemble=[
        {"model": ["compact_cnn", "mhcnn"], "memory": {"enabled": False}, "steps": FILTERS},
        {"model": "in_context"},
    ],
)


class Mixtures(Network):
    def __init__(self, shape, *, noise: float = 0) -> None:
        super().__init__(shape, 8, head=False)
        self.mix, self.noise = torch.nn.Conv1d(shape.channels, 8, 1), noise

    def body(self, inputs):
        power = (self.mix(inputs).square().mean(2) + 1e-3).log()
        return power + self.noise * torch.rand_like(power) if self.noise else power


class ByValue(Mixtures):
    def body(self, inputs):
        return super().body(-inputs if inputs.sum() < 0 else inputs)


class Halve(SignalStep):
    def start(self):
        return lambda samples: samples / 2


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("wearers"), users=5, reps=2, seconds=1.5, turned=0)


def trained(config, data):
    return Model(unpacked(last_report(config, data, final=True).checkpoint))


def imported(model, name, folder):
    file, content = wheel_of(model, name, "A card")
    (folder / file).write_bytes(content)
    sys.path.insert(0, str(folder / file))
    try:
        return importlib.import_module(name), folder / file
    finally:
        sys.path.pop(0)


@pytest.fixture(scope="module")
def model(data):
    return trained(LIKE_AUTO, data)


@pytest.fixture(scope="module")
def wheel(model, tmp_path_factory):
    """Its module, and its file."""
    return imported(model, "like_auto", tmp_path_factory.mktemp("wheel"))


@pytest.fixture(scope="module")
def wearer(data):
    """A session on a turned band, and its first repetition of each gesture."""
    spans = data.spans[data.span_users == len(data.users) - 1]
    signals = [np.roll(data.samples(each["recording"])[each["start"] : each["stop"]], 3, 1) for each in spans]
    shown = {data.description.classes[each["gesture"]]: signal for each, signal in zip(spans, signals, strict=True)}
    return np.concatenate(signals), shown


def assert_alike(found, expected):
    assert len(set(expected.probabilities.argmax(1))) > 1
    np.testing.assert_allclose(found.probabilities, expected.probabilities, atol=1e-4, rtol=0)
    clear = np.abs(expected.probabilities.max(1) - 0.5) > 1e-3
    np.testing.assert_array_equal(found.rejected[clear], expected.rejected[clear])
    np.testing.assert_array_equal(found.samples, expected.samples)


def test_it_decides_advises_and_warns_as_the_model_does(model, wheel, data):
    own, signal = wheel[0].load(), data.signal[:9000].copy()
    assert {name for name in dir(model) if name[0] != "_"} == {name for name in dir(own) if name[0] != "_"}
    signal[-600:, 2] = 0
    found, expected = own.decide(signal), model.decide(signal)
    assert_alike(found, expected)
    assert expected.warnings and list(map(asdict, found.warnings)) == list(map(asdict, expected.warnings))
    assert expected.events and [each.start_s for each in found.events] == [each.start_s for each in expected.events]
    assert found.advice.expected_accuracy == pytest.approx(expected.advice.expected_accuracy, abs=0.01)


def test_a_streams_state_passes_between_the_wheel_and_the_model(model, wheel, wearer, tmp_path):
    own, (early, late) = wheel[0].load(), np.array_split(wearer[0], 2)
    for saving, restoring in [(own, model), (model, own)]:
        first, second = saving.stream(), restoring.stream()
        for samples in np.array_split(early, 7):
            first.push(samples)
        first.save(tmp_path / "wearer.npz")
        first.new_recording()
        second.restore(tmp_path / "wearer.npz")
        assert_alike(second.push(late), first.push(late))


def test_it_calibrates_as_the_model_does_and_keeps_the_result(model, wheel, wearer, tmp_path):
    (signal, shown), package = wearer, wheel[0]
    package.load().calibrated(shown).save(path := tmp_path / "wearer.json")
    found, expected = package.load(path), model.calibrated(shown)
    assert expected._calibration.templates and any(expected._calibration.placements)
    assert_alike(found.decide(signal), expected.decide(signal))
    assert found.calibration_warnings == expected.calibration_warnings
    found.stream().save(tmp_path / "state.npz")
    package.load(path).stream().restore(tmp_path / "state.npz")
    with pytest.raises(package.InputError, match="a stream of another model"):
        package.load().stream().restore(tmp_path / "state.npz")

    expected.save(tmp_path / "wearer.pt")
    with pytest.raises(package.InputError, match="is a whole model"):
        package.load(tmp_path / "wearer.pt")
    saved = json.loads(path.read_text())
    for content, cause in [
        (json.dumps(saved | {"model": "0"}), "the package of another model"),
        (json.dumps(saved | {"format_version": 2}), "newer"),
        (json.dumps(saved | {"calibration": {"placements": 1}}), "damaged"),
        (json.dumps(saved)[:99], "damaged"),
    ]:
        path.write_text(content)
        with pytest.raises(package.InputError, match=f"wearer.json: .*{cause}"):
            package.load(path)


def test_its_code_is_ours_and_it_holds_no_pickle_and_no_path(wheel):
    with zipfile.ZipFile(wheel[1]) as archive:
        files = {name.removeprefix("like_auto/"): archive.read(name) for name in archive.namelist()}
    code = {name for name in files if name.endswith(".py")} - {"__init__.py"}
    assert {"runtime/memory.py", "decoding/calibrating.py", "signal/cascade.py"} < code
    for name in code:
        assert files[name].decode().replace("from like_auto", "from emg") == (ROOT / "emg" / name).read_text()
    others = {name for name in files if not name.endswith(".py") and "dist-info" not in name}
    assert others == {"model.json", "model.npz", "MODEL_CARD.md"}
    assert not any(str(ROOT).encode() + b"/emg/" in content for content in files.values())


def test_the_models_of_the_default_ensemble_need_no_onnx_runtime(data, tmp_path):
    others = [{"model": "in_context"}, {"model": "compact_cnn"}]
    model = trained(quick(**SHORT, model="power_mlp", ensemble=others), data)
    package, file = imported(model, "default_ensemble", tmp_path)
    assert_alike(package.load().decide(data.signal[:4000]), model.decide(data.signal[:4000]))
    (installed,) = importlib.metadata.distributions(path=[str(file)])
    assert [each.partition(">")[0] for each in installed.requires] == ["numpy", "scipy"]


@pytest.mark.slow
def test_it_installs_in_a_small_environment_and_resolves_for_arm(model, wheel, wearer, tmp_path):
    def uv(*words):
        done = subprocess.run([sys.executable, "-m", "uv", *words, "--system-certs"], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    python, pinned = tmp_path / "venv/bin/python", ["--constraint", ROOT / "constraints.txt", "--only-binary", ":all:"]
    uv("venv", tmp_path / "venv", "--python", sys.executable)
    uv(
        "pip",
        "install",
        "--python",
        python,
        "--dry-run",
        "--python-platform",
        "aarch64-manylinux_2_28",
        *pinned,
        wheel[1],
    )
    uv("pip", "install", "--python", python, *pinned, wheel[1])
    assert sum(each.lstat().st_size for each in (tmp_path / "venv").rglob("*")) < 300e6
    np.savez(tmp_path / "shown.npz", **wearer[1])
    np.save(tmp_path / "signal.npy", wearer[0])
    program = """
import like_auto, numpy as np
model = like_auto.load()
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
model.calibrated(dict(np.load("shown.npz"))).save("wearer.json")
np.save("found.npy", like_auto.load("wearer.json").decide(np.load("signal.npy")).probabilities)
"""
    settings = {"ORT_DISABLE_TELEMETRY": "1"}
    done = subprocess.run([python, "-c", program], cwd=tmp_path, env=settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) * 1024 < 150e6
    expected = model.calibrated(wearer[1]).decide(wearer[0])
    np.testing.assert_allclose(np.load(tmp_path / "found.npy"), expected.probabilities, atol=1e-4, rtol=0)

    np.savetxt(tmp_path / "signal.csv", wearer[0], delimiter=",")
    live = [python.with_name("like-auto"), "live", "wearer.json", "--from", "signal.csv", "--speed", "100", "--to", "-"]
    done = subprocess.run(live, cwd=tmp_path, env=settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    ended = [(each["gesture"], each["end_s"]) for each in map(json.loads, done.stdout.splitlines()) if "end_s" in each]
    assert ended and ended == [(model.classes[each.gesture], pytest.approx(each.end_s)) for each in expected.events]


@pytest.mark.parametrize(
    "file", [f"v{version}/results/_tests/first/models/0.pt" for version in range(1, 6)] + ["v4/calibrated.pt"]
)
def test_a_released_model(file, tmp_path):
    model, signal = (
        load_model(ROOT / "tests/fixtures" / file),
        open_dataset(ROOT / f"tests/fixtures/{file[:2]}/data").signal,
    )
    own = imported(model, f"{file[:2]}_{len(file)}", tmp_path)[0].load()
    assert_alike(own.decide(signal[-1200:]), model.decide(signal[-1200:]))


def test_a_new_wheel_takes_the_calibration_that_a_released_wheel_saved(tmp_path):
    v5 = ROOT / "tests/fixtures/v5"
    package, _ = imported(load_model(v5 / "results/_tests/first/models/0.pt"), "packaged_anew", tmp_path)
    signal = open_dataset(v5 / "data").signal[-1200:]
    assert_alike(package.load(v5 / "wearer.json").decide(signal), load_model(v5 / "calibrated.pt").decide(signal))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("own_network", {"model": f"{__name__}:Mixtures", "steps": [{"kind": "rectify"}]}),
        ("of_features", {"model": ["lda", "sgd"], "align__enabled": True, "norm__kind": "running", "split__folds": 2}),
    ],
)
def test_other_models(name, values, data, wearer, tmp_path):
    model = trained(quick(**SHORT, **values), data)
    own = imported(model, name, tmp_path)[0].load()
    assert_alike(own.decide(wearer[0]), model.decide(wearer[0]))
    assert_alike(own.calibrated(wearer[1]).decide(wearer[0]), model.calibrated(wearer[1]).decide(wearer[0]))


def test_an_estimator_that_learnt_two_of_three_gestures_from_ready_made_features(tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        (user, rng.normal(gesture, 1, (50, 3)), [Span(0, 50, "ab"[gesture], 0)]) for user in "xyz" for gesture in (0, 1)
    ]
    data = data_set(tmp_path, rows, split=Split(("x",), ("y",), ("z",)), kind="features")
    model, signal = trained(quick(model="lda", val_every=1), data), rng.normal(0.5, 1, (40, 3))
    assert_alike(imported(model, "ready_made", tmp_path)[0].load().decide(signal), model.decide(signal))


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"model": "knn"}, "its KNN needs scikit-learn"),
        ({"model": "lda", "steps": [{"kind": f"{__name__}:Halve"}]}, "it runs .*:Halve"),
        ({"model": f"{__name__}:ByValue"}, "cannot export its ByValue"),
        ({"model": f"{__name__}:Mixtures", "models": {f"{__name__}:Mixtures": {"noise": 1}}}, "differ by up to"),
    ],
)
def test_what_it_cannot_take_is_refused_by_name(values, cause, data):
    model = trained(quick(**SHORT, epoch_windows=64).updated(values), data)
    with pytest.raises(InputError, match=cause):
        check_wheel(model, "refused", wheel_of(model, "refused", "")[1])


def test_onnx_runtimes_telemetry_is_off_before_that_is_imported(monkeypatch):
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY")
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(ImportError):
        onnx_session(b"")
    assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"


@pytest.mark.parametrize("name", ["", "My Decoder", "1st", "class", "json", "emg", "../up"])
def test_a_name_that_cannot_be_imported_is_refused(name):
    with pytest.raises(InputError, match="--name"):
        module_name(name)


def test_a_new_kind_of_stage_is_stored_without_help(monkeypatch):
    @dataclass(eq=False)
    class New(Stage):
        weights: dict
        limit: float

    New.__module__, New.__qualname__ = "emg.runtime.stage", "New"
    monkeypatch.setattr("emg.runtime.stage.New", New, raising=False)
    store = Store()
    stored = json.loads(json.dumps(store.stored(New({(1, 2): np.eye(2, dtype=np.float32)}, np.inf))))
    again = rebuilt(stored, store.arrays)
    assert (type(again), again.limit, again.weights[1, 2].dtype) == (New, np.inf, np.float32)
    with pytest.raises(InputError, match=r"emg\.models\.network needs torch"):
        sources(["emg.models.network"], "any")
