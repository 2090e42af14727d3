"""Adaptation from the memory of a wearer's distinct windows."""

from dataclasses import replace

import numpy as np
import pytest
from small import altered, last_report, quick

from emg.config import Objective
from emg.data.simulate import simulate
from emg.data.splits import folds_of
from emg.decoding.model import load_model
from emg.evaluation.metrics import summarise_confusions
from emg.readers.preparing.prepare import prepare
from emg.runtime.descriptors import describe, descriptor_orders
from emg.runtime.filtering import LiveWindows
from emg.runtime.placement import placements
from emg.runtime.self_calibration import Reweighter
from emg.runtime.stage import Chunk, run
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData

RUNNING = quick(
    norm={"kind": "running", "prior_s": 10, "pooling": 0.5},
    window={"stride_ms": 100, "rest_thinning": 1},
    align__enabled=True,
    adapt=0.5,
    augment={"gain": 0.3, "rotation": 0.5},
    schedule="one_cycle",
    epochs=1,
    epoch_windows=12800,
    val_every=1,
)
MEMORY = RUNNING.updated({"memory.enabled": True})


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("usual"), users=24, gestures=6, reps=4, seconds=3, turned=0, seed=1)


def fold_data_of(data, config=MEMORY):
    return FoldData(data, config, folds_of(data, config.split)[0], 0, DistributedContext())


def memory_of(pipeline, config):
    (memory,) = pipeline.adaptation.stages(config).before
    return memory


def estimates_after(memory, signal):
    starts = np.arange(0, len(signal) - 39, 20)
    return memory.observe(LiveWindows(memory.windowing, np.arange(len(starts)), signal, starts, 0))


def session_of(data, user, gestures=range(99)):
    own = (data.span_users == data.users.index(user)) & np.isin(data.spans["gesture"], gestures)
    return np.concatenate([data.samples(recording) for recording in data.spans["recording"][own]])


def test_reordering_a_descriptor_describes_the_reordered_window():
    windows = np.random.default_rng(0).normal(size=(3, 40, 5)).cumsum(2)
    for channels, values in zip(placements(5), descriptor_orders(5), strict=True):
        np.testing.assert_allclose(describe(windows[..., channels], 0)[0], describe(windows, 0)[0][:, values])


def test_turned_training_users_are_turned_back(usual, tmp_path):
    worn = {"3": 3, "7": 12}
    data = altered(usual, tmp_path, lambda user, signal, span: (signal[:, placements(8)[worn.get(user, 0)]], span))
    found = fold_data_of(data).training.placements
    for session, user in enumerate(data.split.train):
        assert placements(8)[worn.get(user, 0)][placements(8)[found[session]]].tolist() == list(range(8))


def test_sessions_of_rest_alone_leave_the_usual_strength_as_it_is(usual, tmp_path):
    resting = usual.split.train[::2]

    def at_rest(user, signal, span):
        return (session_of(usual, user, [0])[: len(signal)], replace(span, gesture="rest"))

    data = altered(usual, tmp_path, lambda user, *rest: at_rest(user, *rest) if user in resting else rest)
    before, after = (fold_data_of(each).pipeline.adaptation.population for each in (usual, data))
    np.testing.assert_allclose(after.gain(after.amplitude, 1), before.gain(before.amplitude, 1), rtol=0.25)


def test_it_finds_the_placement_the_strength_and_an_offset(usual):
    pipeline, signal = fold_data_of(usual).pipeline, session_of(usual, usual.split.val[0]).astype(np.float32)
    plain = estimates_after(memory_of(pipeline, MEMORY), signal)
    other = estimates_after(memory_of(pipeline, MEMORY), 2 * signal[:, placements(8)[11]] + 50)
    assert placements(8)[11][placements(8)[other.placements[-1]]].tolist() == list(range(8))
    assert 0.45 < np.median(other.gain[-1] / plain.gain[-1][placements(8)[11]]) < 0.7
    np.testing.assert_allclose(other.shift[-1], 50, atol=1)


def test_estimates_use_no_later_sample(usual):
    pipeline, signal = fold_data_of(usual).pipeline, session_of(usual, usual.split.val[0])[:4000].copy()
    before = estimates_after(memory_of(pipeline, MEMORY), signal)
    signal[2000:] = signal[2000:, ::-1]
    after = estimates_after(memory_of(pipeline, MEMORY), signal)
    for ours, theirs in zip(before, after, strict=True):
        np.testing.assert_allclose(ours[:99], theirs[:99], rtol=1e-6)  # the windows that end by sample 2000
    assert not np.allclose(before.gain[99:], after.gain[99:])


@pytest.mark.parametrize("seconds", [120, 2], ids=["with room", "forgetting"])
def test_many_probes_at_once_give_what_one_window_at_a_time_gives(usual, seconds):
    config = MEMORY.updated({"memory.seconds": seconds, "memory.repeat_s": 1})
    pipeline, signal = fold_data_of(usual).pipeline, session_of(usual, usual.split.val[0])[:, placements(8)[3]]
    at_once, singly = memory_of(pipeline, config), memory_of(pipeline, config)
    whole = estimates_after(at_once, signal)
    steps = [estimates_after(singly, signal[start : start + 40]) for start in range(0, len(signal) - 39, 20)]
    assert len(steps) > 600 and len(set(whole.placements)) > 1
    for ours, theirs in zip(whole, zip(*steps, strict=True), strict=True):
        np.testing.assert_allclose(ours, np.concatenate(theirs), rtol=1e-5, atol=1e-6)
    for name, value in at_once.state().items():
        np.testing.assert_allclose(value, singly.state()[name], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("gesture", [0, 2], ids=["rest", "one gesture"])
def test_ten_minutes_of_one_thing_hardly_move_the_estimates(usual, gesture):
    memory, user = memory_of(fold_data_of(usual).pipeline, MEMORY), usual.split.val[0]
    before = estimates_after(memory, session_of(usual, user))
    after = estimates_after(memory, np.resize(session_of(usual, user, [gesture]), (120_000, 8)))
    assert after.placements[-1] == before.placements[-1]
    np.testing.assert_allclose(after.gain[-1], before.gain[-1], rtol=0.15)


def test_it_follows_a_band_that_is_moved(usual):
    config = MEMORY.updated({"memory.seconds": 30})
    memory, signal = memory_of(fold_data_of(usual).pipeline, config), session_of(usual, usual.split.val[0])
    assert estimates_after(memory, signal).placements[-1] == 0
    assert estimates_after(memory, np.tile(signal[:, placements(8)[3]], (2, 1))).placements[-1] == 5


def test_self_calibration_reweights_gestures_and_never_takes_from_rest():
    probabilities = np.float32([[0.2, 0.4, 0.4], [0.2, 0.4, 0.4]])
    chunk = Chunk(probabilities=probabilities, log_likelihoods=np.log([[1e-9, 9, 1], [36, 1, 1]]))
    found = run([Reweighter(0.5, rest=0)], chunk).probabilities
    np.testing.assert_allclose(found, [[0.2, 0.6, 0.2], [0.6, 0.2, 0.2]], atol=2e-3)


def test_a_silent_channel_and_silence_give_finite_decisions(usual, tmp_path):
    data = altered(usual, tmp_path, lambda user, signal, span: (signal * np.int8([0, 1, 1, 1, 1, 1, 1, 1]), span))
    (tmp_path / "model.pt").write_bytes(last_report(MEMORY.updated({"epoch_windows": 64}), data).checkpoint)
    assert np.isfinite(load_model(tmp_path / "model.pt").decide(np.zeros((2000, 8))).probabilities).all()


@pytest.fixture(scope="module")
def armband(recordings, tmp_path_factory):
    return prepare(recordings / "myo-armband", tmp_path_factory.mktemp("armband"))


@pytest.mark.slow
def test_on_real_arms_it_withstands_the_scenarios_that_running_statistics_do_not(armband):
    def found(config):
        config = config.updated({"epoch_windows": 32000, "split.folds": 2, "split.turned_share": 0.3, "val_every": 4})
        scenarios = last_report(config, armband, objective=Objective(scenarios="mean")).outcome.scenarios
        confusions = {name: {u: np.array(c) for u, c in users.items()} for name, users in scenarios.items()}
        at_rest = sum(confusions["mostly_rest"].values())[armband.rest]
        means = {name: summarise_confusions(users, Objective())["mean"] for name, users in confusions.items()}
        return means, 1 - at_rest[armband.rest] / at_rest.sum()

    (running, running_errors), (memory, memory_errors) = found(RUNNING.updated({"norm.prior_s": 2})), found(MEMORY)
    assert all(memory[name] > running[name] for name in memory)
    assert memory["mostly_rest"] > running["mostly_rest"] + 0.1
    assert memory_errors < 0.06 and running_errors > 2 * memory_errors


@pytest.mark.slow
def test_a_real_wearer_is_decoded_as_well_after_ten_minutes_of_rest(armband, tmp_path):
    (tmp_path / "model.pt").write_bytes(last_report(MEMORY.updated({"epoch_windows": 32000}), armband).checkpoint)
    model, changes = load_model(tmp_path / "model.pt"), []

    def accuracy(stream, user):
        right = []
        for recording, _, _, gesture, *_ in armband.spans[armband.span_users == armband.users.index(user)].tolist():
            stream.new_recording()
            right.append(np.mean(stream.push(armband.samples(recording)).gestures == gesture))
        return np.mean(right)

    for user in armband.split.val:
        stream = model.stream()
        accuracy(stream, user)
        stream.save(tmp_path / "before.npz")
        stream.push(np.resize(session_of(armband, user, [armband.rest]), (120_000, 8)))
        after = accuracy(stream, user)
        stream.restore(tmp_path / "before.npz")
        changes.append(after - accuracy(stream, user))
    assert np.mean(changes) > -0.01 and min(changes) > -0.03
