"""`predict` heeds the units and names that a file states, and says when its signal is unlike the training data's."""

import json
import shutil

import numpy as np
import pytest
from running import ROOT
from small import last_report, quick
from typer.testing import CliRunner

from emg.decoding.pipeline import unpacked
from emg.errors import InputError
from emg.readers.preparing.prepare import prepare
from tuner.cli import app
from tuner.pyfunc import _load_pyfunc, write_state

MUSCLES = ["FCR", "FCU", "ECR", "ECU"]
GAINS = {"rest": [5, 5, 5, 5], "flex": [90, 50, 8, 8], "extend": [8, 8, 50, 90]}
RNG = np.random.default_rng(0)
SIGNAL = np.concatenate([RNG.normal(size=(400, 4)) * gains for gains in GAINS.values()])


def write(path, signal, names):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, signal, "%.9g", ",", header=",".join(names), comments="", encoding="utf-8")
    return path


def trained(folder, names):
    """The path of a model that was trained on tables with these column names."""
    rng = np.random.default_rng(1)
    for user in range(6):
        for gesture, gains in GAINS.items():
            write(folder / f"in/{user}/{gesture}.csv", rng.normal(size=(400, 4)) * gains, names)
    data = prepare(folder / "in", folder / "data", pattern="{user}/{label}.csv", rate_hz=200)
    config = quick(model="power_mlp", epochs=1, window__stride_ms=100)
    (folder / "model.pt").write_bytes(last_report(config, data, final=True).checkpoint)
    return folder / "model.pt"


@pytest.fixture(scope="module")
def muscles(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("muscles"), [f"{name} (uV)" for name in MUSCLES])


@pytest.fixture(scope="module")
def numbered(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("numbered"), ["ch1", "ch2", "ch3", "ch4"])


@pytest.fixture
def predict(tmp_path):
    def predict(model, signal, names, *flags):
        words = ["predict", str(model), str(write(tmp_path / "new.csv", signal, names)), "--json", *flags]
        return json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)

    return predict


def chances(result):
    return np.array([[row[f"p_{gesture}"] for gesture in GAINS] for row in result["decisions"]])


@pytest.mark.parametrize(
    ("columns", "factors", "names", "flags"),
    [
        ([0, 1, 2, 3], 1e-3, ["FCR (mV)", "FCU \uff08mV\uff09", "ECR (mV)", "ECU (mV)"], []),
        ([3, 2, 0, 1], 1, ["ECU (uV)", "ECR (uV)", "FCR (uV)", "FCU (uV)"], []),
        ([3, 2, 0, 1], 1, ["ECU", "ECR", "FCR", "FCU"], ["--channel", "1-4"]),
        ([1, 0, 3, 2], [1e-6, 1e-3, 1, 1], ["fcu [V]", "fcr_mV", "ECU (µV)", "ECR (microvolts)"], []),
        ([2, 3, 1, 2, 0], [3, 1, 1, 1, 1], ["Biceps (uV)", "ECU (uV)", "FCU (uV)", "ECR (uV)", "FCR (uV)"], []),
        ([0, 1, 2, 3], 1, [], []),
    ],
    ids=["unit", "order", "picked", "both", "a further muscle", "no header"],
)
def test_the_same_recording_gets_the_same_decisions(muscles, predict, columns, factors, names, flags):
    plain = predict(muscles, SIGNAL, [f"{name} (uV)" for name in MUSCLES])
    assert [plain["decisions"][at]["gesture"] for at in (9, 29, 49)] == list(GAINS)
    found = predict(muscles, SIGNAL[:, columns] * factors, names, *flags)
    np.testing.assert_allclose(chances(found), chances(plain), atol=2e-4)
    assert not found.get("warnings")


def test_numbered_channels_are_found_by_their_numbers(numbered, predict):
    plain = predict(numbered, SIGNAL, ["ch1", "ch2", "ch3", "ch4"])
    found = predict(numbered, SIGNAL[:, ::-1], ["EMG 4", "EMG 3", "EMG 2", "EMG 1"], "--channel", "1-4")
    assert found["decisions"] == plain["decisions"]
    from_zero = predict(numbered, SIGNAL, ["ch0", "ch1", "ch2", "ch3"])
    assert from_zero["decisions"] == plain["decisions"] and "by their order" in from_zero["warnings"][0]


def test_other_muscles_are_refused_unless_they_are_picked(muscles, predict):
    names = ["FCR", "FCU", "ECR", "Biceps"]
    with pytest.raises(
        InputError, match=r"new.csv: its channels are .*Biceps, but the model's .*ECU.*--channel 1,2,3,4"
    ):
        predict(muscles, SIGNAL, names)
    found = predict(muscles, SIGNAL, names, "--channel", "1,2,3,4")
    assert found["decisions"] == predict(muscles, SIGNAL, MUSCLES)["decisions"] and "Biceps" in found["warnings"][0]


def test_a_unit_that_cannot_be_converted_is_refused(muscles, predict):
    with pytest.raises(InputError, match=r"new.csv: its values are in N, but the model's are in µV"):
        predict(muscles, SIGNAL, [f"{name} (N)" for name in MUSCLES], "--channel", "1-4")


def test_labels_do_not_take_the_place_of_a_dead_channel(numbered, predict):
    signal = SIGNAL * [1, 0, 1, 1]
    with_labels = np.column_stack([signal, np.arange(len(signal)) // 400])
    assert predict(numbered, with_labels, [])["decisions"] == predict(numbered, signal, [])["decisions"]


@pytest.mark.parametrize(
    ("factors", "kind", "channel", "words"),
    [(1 / 128, "weak", None, "far weaker"), ([1, 1, 0, 1], "dead_channel", 2, "Channel 3 ('ECR (uV)')")],
)
def test_an_unlike_signal_is_told_to_a_person_and_a_program(muscles, predict, caplog, factors, kind, channel, words):
    found = predict(muscles, SIGNAL * factors, MUSCLES)
    assert words in caplog.text
    (warning,) = found["signal_warnings"]
    assert (warning["kind"], warning["channel"], warning["start_s"]) == (kind, channel, 0)
    assert found["warnings"] == [warning["message"]]


def test_scale_gives_a_file_the_training_datas_scale(muscles, predict):
    assert predict(muscles, SIGNAL / 128, MUSCLES, "--scale", "128")["warnings"] == []


def test_the_form_for_mlflow_keeps_the_names_and_warns_too(muscles, tmp_path):
    write_state(unpacked(muscles.read_bytes()), tmp_path / "logged")
    logged = _load_pyfunc(str(tmp_path / "logged"))
    assert (logged.get_raw_model().channel_names[0], logged.get_raw_model().unit) == ("FCR (uV)", "µV")
    assert logged.predict(SIGNAL).attrs["signal_warnings"] == []
    assert [each["kind"] for each in logged.predict(SIGNAL / 128).attrs["signal_warnings"]] == ["weak"]


def test_events_give_each_gesture_once(numbered, predict, tmp_path):
    flex, extend = predict(numbered, SIGNAL, [], "--events", "--out", str(tmp_path / "events.csv"))["events"]
    assert (flex["gesture"], extend["gesture"], extend["end_s"]) == ("flex", "extend", 6)
    assert [flex["start_s"], flex["end_s"], extend["start_s"]] == pytest.approx([2.1, 4.1, 4.1], abs=0.21)
    header, *rows = (tmp_path / "events.csv").read_text().splitlines()
    assert header == "gesture,start_s,recognised_s,end_s,confidence" and len(rows) == 2
    assert predict(numbered, SIGNAL[:400], [], "--events", "--out", str(tmp_path / "events.csv"))["events"] == []
    assert (tmp_path / "events.csv").read_text() == header + "\n"

    assert predict(numbered, SIGNAL, [], "--events", "--wake", "extend")["events"][0]["gesture"] == "extend"
    assert "events" not in predict(numbered, SIGNAL, [])
    with pytest.raises(InputError, match="Give --events too"):
        predict(numbered, SIGNAL, [], "--wake", "extend")


@pytest.mark.parametrize("out", ["new.csv", "model.pt"])
def test_out_replaces_neither_the_recording_nor_the_model(out, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests/fixtures/v5/calibrated.pt", "model.pt")
    np.savetxt("new.csv", np.random.default_rng(0).normal(0, 5, (200, 4)), delimiter=",")
    before = (tmp_path / out).read_bytes()
    with pytest.raises(InputError, match=f"{out}: is the recording or the model"):
        CliRunner().invoke(app, ["predict", "model.pt", "new.csv", "--out", out], catch_exceptions=False)
    assert (tmp_path / out).read_bytes() == before
