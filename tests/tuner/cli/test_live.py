"""`live` through each source and each sink, with the real libraries, against `predict`."""

import argparse
import json
import logging
import os
import pty
import re
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracle import import_libemg
from pythonosc.osc_message import OscMessage
from running import COMMAND, environment, wait_until
from small import data_set, last_report, quick
from typer.testing import CliRunner

from emg.data.recording import Span, Split
from emg.data.store import open_dataset
from emg.decoding.model import load_model
from emg.errors import InputError, RunError
from emg.runtime.live import receiver, session, sources
from emg.runtime.live.options import Options, add_flags
from tuner.cli import app

GAINS = {"rest": [5, 5, 5, 5], "flex": [90, 50, 8, 8], "extend": [8, 8, 50, 90]}


def made(gestures, samples=200, seed=0):
    rng = np.random.default_rng(seed)
    return np.concatenate([rng.normal(size=(samples, 4)) * GAINS[each] for each in gestures]).round()


def lines(samples):
    return b"".join(b",".join(b"%d" % value for value in row) + b"\r\n" for row in samples)


SIGNAL = made(["rest", "flex", "rest", "extend", "flex"])
WHOLE = ("--seconds", "5")


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds `model.pt`, which adapts to its wearer, and `signal.csv`."""
    folder, users = tmp_path_factory.mktemp("live"), tuple("abcdef")
    recordings = [
        (user, made([gesture], 400, seed), [Span(0, 400, gesture, 0)])
        for seed, user in enumerate(users)
        for gesture in GAINS
    ]
    data = data_set(folder / "data", recordings, tuple(GAINS), Split(users[:4], users[4:5], users[5:]))
    config = quick(model="power_mlp", window__stride_ms=50, norm={"kind": "running", "prior_s": 30})
    (folder / "model.pt").write_bytes(last_report(config, data, final=True).checkpoint)
    (folder / "signal.csv").write_bytes(lines(SIGNAL))
    return folder


@pytest.fixture(scope="module")
def predicted(folder):
    found = json.loads(command("predict", folder / "model.pt", folder / "signal.csv", "--events", "--json").stdout)
    assert [event["gesture"] for event in found["events"]] == ["flex", "extend", "flex"]
    return found


@pytest.mark.parametrize("advise_below", [0.01, 1])
def test_it_ends_with_the_advice_to_calibrate_that_predict_gives(folder, tmp_path, advise_below):
    config = quick(model="lda", window__stride_ms=50, calibration={"advise_below": advise_below})
    model, signal = tmp_path / "model.pt", tmp_path / "signal.csv"
    model.write_bytes(last_report(config, open_dataset(folder / "data"), final=True).checkpoint)
    signal.write_bytes(lines(made(GAINS, 800)))
    live, predicted = command("live", model, "--from", signal, "--speed", 1000), command("predict", model, signal)
    said = [re.findall(r"estimated at only [\d.]+%", each.stderr) for each in (live, predicted)]
    assert said[0] == said[1] and len(said[0]) == (advise_below == 1)


def assert_events(messages, expected):
    assert [message["type"] for message in messages] == ["onset", "end"] * len(expected)
    assert messages[1::2] == [pytest.approx({"type": "end", **event}, abs=2e-4) for event in expected]
    assert [message["recognised_s"] for message in messages[::2]] == [event["recognised_s"] for event in expected]


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """A busy machine must not look like a faulty band."""
    for limit in ("STALL_S", "BEHIND_S", "RATE_SPAN_S"):
        monkeypatch.setattr(receiver, limit, 1000)


@pytest.fixture
def live(folder, tmp_path, caplog):
    """Runs the command, and calls `feed` once it listens. Gives its JSON and the messages that it wrote to a file."""
    caplog.set_level(logging.INFO, "emg-tune")

    def live(source, *flags, feed=None, model=folder / "model.pt"):
        def feed_when_listening():
            wait_until(lambda: "Listening" in caplog.text, 60)
            feed()

        sent = tmp_path / "sent.jsonl"
        sent.unlink(missing_ok=True)
        with ThreadPoolExecutor() as pool:
            feeding = pool.submit(feed_when_listening if feed else int)
            result = command("live", model, "--from", source, "--to", sent, "--json", *flags)
            feeding.result()
        return json.loads(result.stdout), list(map(json.loads, sent.read_text().splitlines()))

    return live


@pytest.fixture
def port():
    """A UDP socket on loopback, and its port."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as own:
        own.bind(("127.0.0.1", 0))
        own.settimeout(10)
        yield own, own.getsockname()[1]


def test_a_file(live, folder, predicted):
    counts, sent = live(folder / "signal.csv", "--speed", 50)
    assert counts == {"samples": 1000, "decisions": len(predicted["decisions"]), "events": 3, "warnings": {}}
    assert_events(sent, predicted["events"])
    _, sent = live(folder / "signal.csv", "--speed", 50, "--wake", "extend", "--seconds", 3)
    assert sent == []


def test_a_file_keeps_its_own_pace(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(
        sources, "time", argparse.Namespace(monotonic=lambda: now[0], sleep=lambda _: now.insert(0, now[0] + 0.5))
    )
    assert [len(block.rows) for block in sources.replayed(SIGNAL[:250], 200)] == [100, 100, 50]


def test_the_entry_for_a_packaged_model_reads_the_same_flags(folder, predicted, tmp_path, capsys):
    (tmp_path / "wide.txt").write_bytes(b"n,a,b,c,d\n" + lines(np.c_[np.arange(1000), 2 * SIGNAL]))
    add_flags(parser := argparse.ArgumentParser())
    words = ["--from", tmp_path / "wide.txt", "--channel", "2-5", "--scale", 0.5, "--speed", 50, "--to", "-"]
    counts = session.run(load_model(folder / "model.pt"), Options.of(vars(parser.parse_args(map(str, words)))))
    assert counts["warnings"] == {"damaged": 1}
    assert_events(list(map(json.loads, capsys.readouterr().out.splitlines())), predicted["events"])


def test_a_serial_port_with_damaged_lines(live, predicted):
    band, computer = pty.openpty()
    content = b"7,3\r\n" + lines(SIGNAL[:300]) + b"\xfe\x00\r\n1,nan,2,3\r\n" + lines(SIGNAL[300:])
    with os.fdopen(band, "wb") as writing, os.fdopen(computer, "rb"):
        source = f"serial:{os.ttyname(computer)}@921600"
        counts, sent = live(source, *WHOLE, feed=lambda: (writing.write(content), writing.flush()))
    assert counts["warnings"] == {"damaged": 3}
    assert_events(sent, predicted["events"])


@pytest.mark.parametrize("kind", ["text", "int16", "float32"])
def test_udp_with_damaged_packets(live, predicted, port, kind):
    parts = np.split(SIGNAL, 25)
    packets = [lines(part).strip() if kind == "text" else part.astype(kind).tobytes() for part in parts]
    packets[3:3] = [b"\xff" * 7, b"", b"1,2"]
    port[0].close()

    def feed():
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            for packet in packets:
                sender.sendto(packet, ("127.0.0.1", port[1]))

    counts, sent = live(f"udp:{port[1]}", "--packets", kind, *WHOLE, feed=feed)
    assert counts["warnings"] == {"damaged": 2}
    assert_events(sent, predicted["events"])


def test_udp_is_on_loopback_unless_a_host_is_named():
    own, address = sources.udp_socket("9000")
    own.close()
    assert address == ("127.0.0.1", 9000)


def test_brainflow(live, predicted, tmp_path, monkeypatch):
    monkeypatch.setattr(receiver, "GAP_S", 1000)  # a playback stamps samples as it plays them
    table = np.zeros((len(SIGNAL), 15))  # as BrainFlow records a Ganglion
    table[:, 1:5], table[:, 13] = SIGNAL, 1 + np.arange(len(SIGNAL)) / 2000
    np.savetxt(tmp_path / "ganglion.tsv", table, "%.6f", "\t")
    _, sent = live(f"brainflow:playback_file,master_board=ganglion,file={tmp_path / 'ganglion.tsv'}", *WHOLE)
    assert_events(sent, predicted["events"])


LSL = """
import json, sys, threading
import numpy as np, pylsl
from emg.runtime.live import receiver
from tuner.cli import app

receiver.STALL_S = receiver.BEHIND_S = receiver.RATE_SPAN_S = 1000
signal, received = np.loadtxt("signal.csv", delimiter=","), {}

def band_and_application(outlet, name, count):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0])
    inlet.open_stream(60)
    outlet.wait_for_consumers(60)
    outlet.push_chunk(signal.tolist())
    received[name] = [inlet.pull_sample(20)[0] for _ in range(count)]

for name, count in zip(["events", "decisions"], map(int, sys.argv[1:])):
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(f"band-{name}", "EMG", 4, 200, "float32", name))
    other_end = threading.Thread(target=band_and_application, args=(outlet, name, count))
    other_end.start()
    words = f"live model.pt --from lsl:band-{name} --to lsl:{name} --send {name} --seconds 5"
    app(words.split(), standalone_mode=False)
    other_end.join()
print(json.dumps(received))
"""


@pytest.mark.slow
def test_lab_streaming_layer_as_source_and_sink(folder, predicted, tmp_path):
    """It multicasts whatever it is told, so it gets a network of its own."""
    isolated = ["unshare", "-n", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if sys.platform != "linux" or subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("no network namespace can be made")
    settings = "[ports]\nIPv6 = disable\n[multicast]\nResolveScope = machine\n[lab]\nKnownPeers = {127.0.0.1}\n"
    (tmp_path / "lsl.cfg").write_text(settings)
    words = [*isolated, sys.executable, "-c", LSL, "6", str(len(predicted["decisions"]))]
    own = environment(LSLAPICFG=str(tmp_path / "lsl.cfg"), PYTHONPATH=os.pathsep.join(sys.path))
    done = subprocess.run(words, cwd=folder, env=own, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    received = json.loads(done.stdout)
    assert_events([json.loads(text) for (text,) in received["events"]], predicted["events"])
    expected = [[list(GAINS).index(row["gesture"]), *list(row.values())[2:]] for row in predicted["decisions"]]
    np.testing.assert_allclose(received["decisions"], expected, atol=2e-4)


def test_json_over_udp(live, folder, predicted, port):
    live(folder / "signal.csv", "--speed", 50, "--to", f"udp:{port[1]}")
    assert_events([json.loads(port[0].recv(999)) for _ in range(6)], predicted["events"])


@pytest.mark.parametrize("send", ["events", "decisions"])
def test_osc(live, folder, predicted, port, send):
    _, sent = live(folder / "signal.csv", "--speed", 50, "--to", f"osc:127.0.0.1:{port[1]}", "--send", send)
    read = [OscMessage(port[0].recv(999)) for _ in sent]
    assert [each.address for each in read] == [f"/emg/{message['type']}" for message in sent]
    if send == "events":
        assert [each.params for each in read[1::2]] == [pytest.approx([*e.values()], abs=2e-4) for e in predicted[send]]
    else:
        rows = [[gesture, time_s, *chances] for time_s, gesture, *chances in map(dict.values, predicted[send])]
        assert [each.params for each in read] == [pytest.approx(row, abs=2e-4) for row in rows]


@pytest.mark.slow
def test_libemgs_controller_reads_the_messages(live, folder, predicted):
    import_libemg()
    from libemg.environments.controllers import ClassifierController

    controller = ClassifierController("predictions", len(GAINS), port=0)
    decided = [list(GAINS).index(row["gesture"]) for row in predicted["decisions"]]
    with controller.sock as own:
        own.settimeout(10)
        for send, expected in (("events", [1, -1, 2, -1, 1, -1]), ("decisions", decided)):
            live(folder / "signal.csv", "--speed", 50, "--to", f"libemg:{own.getsockname()[1]}", "--send", send)
            assert [controller.get_data(["predictions"])[0] for _ in expected] == expected


@pytest.mark.slow
def test_standard_input_in_a_terminal_until_ctrl_c(folder, predicted, tmp_path):
    """The source stalls, which ends the last gesture."""
    screen, terminal = pty.openpty()
    process = subprocess.Popen(
        [*COMMAND, "live", folder / "model.pt", "--from", "-", "--to", "-", "--state", tmp_path / "wearer.npz"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=environment(PYTHONPATH=os.pathsep.join(sys.path)),
    )
    shown = []
    threading.Thread(
        target=lambda: [shown.append(each) for each in iter(lambda: os.read(screen, 9999), b"")], daemon=True
    ).start()
    with process:
        try:
            process.stdin.write(lines(SIGNAL))
            process.stdin.flush()
            assert_events([json.loads(process.stdout.readline()) for _ in range(6)], predicted["events"])
            wait_until(lambda: b"Warnings: stalled" in b"".join(shown), 60)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()
    assert all(part in b"".join(shown) for part in (b"channel 4 ", b"flex ############ ", b" s  extend ("))

    model = load_model(folder / "model.pt")
    restored, unbroken = model.stream(), model.stream()
    restored.restore(tmp_path / "wearer.npz")
    unbroken.push(SIGNAL)
    unbroken.new_recording()
    expected = unbroken.push(SIGNAL).probabilities
    np.testing.assert_allclose(restored.push(SIGNAL).probabilities, expected, atol=1e-5)
    assert not np.allclose(model.decide(SIGNAL).probabilities, expected, atol=1e-5)


def test_a_state_is_taken_up_again_and_a_gap_keeps_the_clock(live, folder, tmp_path):
    numbers = np.r_[0:500, 700:1200]
    (tmp_path / "gap.csv").write_bytes(lines(np.c_[numbers, SIGNAL]))
    flags = ("--speed", 50, "--counter", 1, "--send", "decisions", "--state", tmp_path / "wearer.npz")
    stream = load_model(folder / "model.pt").stream()
    for _ in range(2):
        counts, sent = live(tmp_path / "gap.csv", *flags)
        halves = [(stream.push(half), stream.new_recording())[0] for half in np.split(SIGNAL, 2)]
        assert counts["warnings"] == {"gap": 1} and sent[-1]["time_s"] == 5
        expected = np.concatenate([half.probabilities for half in halves])
        np.testing.assert_allclose([[*each["probabilities"].values()] for each in sent], expected, atol=1e-4)


def test_calibration_takes_the_gestures_that_it_prompts_for(live, folder, tmp_path):
    held = {gesture: made([gesture], 600, seed=9) for gesture in GAINS}
    prompted = [part for own in held.values() for part in (made(["rest"], 400), own)]
    (tmp_path / "wearer.csv").write_bytes(lines(np.concatenate([*prompted, SIGNAL])))
    _, sent = live(tmp_path / "wearer.csv", "--speed", 100, "--calibrate", tmp_path / "mine.pt")
    expected, saved = load_model(folder / "model.pt").calibrated(held), load_model(tmp_path / "mine.pt")
    np.testing.assert_allclose(saved.decide(SIGNAL).probabilities, expected.decide(SIGNAL).probabilities, atol=1e-5)
    assert len(sent) == 6
    assert_events(sent, [event.row(saved.classes) for event in expected.decide(SIGNAL).events])

    with pytest.raises(InputError, match=r"mine\.pt: exists"):
        live(tmp_path / "wearer.csv", "--calibrate", tmp_path / "mine.pt")
    with pytest.raises(InputError, match="name the same file"):
        live(tmp_path / "wearer.csv", "--speed", 100, "--calibrate", tmp_path / "both", "--state", tmp_path / "both")
    with pytest.raises(RunError, match="nothing was saved"):
        live(folder / "signal.csv", "--speed", 100, "--calibrate", tmp_path / "short.pt")
    assert not (tmp_path / "short.pt").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("upd:9000", "Did you mean 'udp'"),
        ("udp:port", "must be PORT or HOST:PORT"),
        ("udp:{port}", "cannot listen there"),
        ("serial:{folder}/none", "cannot be opened"),
        ("brainflow:synthetic", "has a rate of 250 Hz, and the model needs 200 Hz"),
        ("brainflow:syntetic", "Did you mean 'synthetic'"),
        ("brainflow:playback_file,master_board=ganglion,fil=x", "Did you mean 'file'"),
        ("{folder}/signal.csv --counter 5 --speed 50", "gave no sample that could be read"),
        ("{folder}/signal.csv --to {folder}/model.pt", r"must end in \.jsonl"),
        ("{folder}/signal.csv --to -", "both need standard output"),
        ("{folder}/signal.csv --send event", "Did you mean 'events'"),
        ("{folder}/signal.csv --speed 0", "above 0"),
        ("{folder}/signal.csv --packets int16", "only for --from udp"),
        ("{folder}/signal.csv --state {folder}/signal.csv", "not the state of an emg-tune stream"),
    ],
)
def test_bad_input(live, folder, port, words, message):
    with pytest.raises(InputError, match=message):
        live(*(word.format(folder=folder, port=port[1]) for word in words.split()))


def test_a_missing_library_is_named(live, monkeypatch):
    monkeypatch.setitem(sys.modules, "serial", None)
    with pytest.raises(InputError, match="pip install pyserial"):
        live("serial:COM3")
