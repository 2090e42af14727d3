"""A stream says when its signal is unlike the training data's."""

import numpy as np
import pytest
from small import altered, last_report, quick

from emg.decoding.model import Model
from emg.decoding.pipeline import unpacked
from emg.readers.preparing.prepare import prepare
from emg.runtime.monitor import Monitor
from emg.signal.levels import training_levels

ONLY_THIRD = np.arange(8) == 2


@pytest.fixture(scope="module")
def state(cohort):
    return unpacked(last_report(quick(model="power_mlp", epochs=1), cohort, final=True).checkpoint)


def signal_of(data, user):
    own = np.flatnonzero(data.recordings["user"] == data.users.index(user))
    return np.concatenate([data.samples(index) for index in own]).astype(float)


def faults(warnings):
    return {(each.kind, each.channel) for each in warnings}


def monitor_of(data):
    trained = np.isin(data.span_users, data.positions(data.split.train))
    return Monitor(training_levels(data, trained), data.description.rate_hz)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda signal: signal / 128, {("weak", None)}),
        (lambda signal: signal * 1000, {("strong", None)}),
        (lambda signal: signal + 2048, {("offset", None)}),
        (lambda signal: signal * ~ONLY_THIRD, {("dead_channel", 2)}),
        (lambda signal: np.where(ONLY_THIRD, 127, signal), {("dead_channel", 2)}),
        (lambda signal: np.where(ONLY_THIRD, signal / 1000, signal), {("dead_channel", 2)}),
        (lambda signal: signal * ~ONLY_THIRD / 128, {("weak", None), ("dead_channel", 2)}),
        (lambda signal: signal * 0, {("dead_channel", at) for at in range(8)}),
    ],
    ids=["weak", "strong", "offset", "zero", "stuck", "faint", "two faults", "silence"],
)
def test_each_fault_is_named_and_logged_once(state, cohort, caplog, change, expected):
    found = Model(state).decide(change(signal_of(cohort, cohort.split.test[0])[:2000]))
    assert len(caplog.records) == len(expected)
    assert faults(found.warnings) == expected


def test_strangers_and_a_glitch_raise_no_warning(state, cohort):
    for user in cohort.split.test:
        signal = signal_of(cohort, user)
        signal[300], signal[500:600] = 32767, 0
        assert Model(state).decide(signal).warnings == ()


def test_a_warning_lasts_as_long_as_its_fault_however_the_samples_come(state, cohort):
    signal = signal_of(cohort, cohort.split.test[0])[:1400]
    signal[350:850, 2] = 0
    stream = Model(state).stream()
    pushed = [stream.push(chunk).warnings for chunk in np.split(signal, 28)]
    assert [50 * (at + 1) for at, warnings in enumerate(pushed) if warnings] == list(range(600, 1000, 50))
    (warning,) = Model(state).decide(signal).warnings
    assert warning.start_s == 2 and set(pushed) == {(), (warning,)}


def test_a_stream_of_windows_keeps_its_warnings_until_it_is_reset(state, cohort):
    stream = Model(state).stream()
    stream.predict(
        signal_of(cohort, cohort.split.test[0])[:400].reshape(10, 40, 8).swapaxes(1, 2) * ~ONLY_THIRD[:, None]
    )
    assert faults(stream.warnings) == {("dead_channel", 2)}
    stream.reset()
    assert stream.warnings == ()


def test_a_model_without_levels_decides_alike_and_warns_of_nothing(state, cohort):
    signal = signal_of(cohort, cohort.split.test[0])[:600] / 128
    earlier = Model({key: state[key] for key in ("format_version", "config", "pipelines", "data")}).decide(signal)
    found = Model(state).decide(signal)
    np.testing.assert_array_equal(earlier.probabilities, found.probabilities)
    assert found.warnings and not earlier.warnings


def test_a_channel_that_was_dead_in_training_may_be(cohort, tmp_path):
    data = altered(cohort, tmp_path, lambda _, signal, span: (signal * ~ONLY_THIRD, span))
    signal = signal_of(data, data.split.test[0])
    signal[:, 5] = 0
    assert faults(monitor_of(data).update(signal)) == {("dead_channel", 5)}


@pytest.mark.parametrize("name", ["myo-armband", "ninapro-db1", "synapse"])
def test_real_wearers_raise_no_warning_until_their_signal_is_changed(recordings, tmp_path, name):
    data = prepare(recordings / name, tmp_path, skip_damaged=True)
    monitor = monitor_of(data)
    divisor = 1000 if data.rest is None else 128  # without rest in training, a quiet wearer needs more room
    for user in data.users:
        signal = signal_of(data, user)
        monitor.reset()
        assert monitor.update(signal) == (), user
        assert ("dead_channel", 1) in faults(monitor.update(signal[:5000] * (np.arange(data.channels) != 1)))
        assert ("weak", None) in faults(monitor.update(signal[:5000] / divisor))
