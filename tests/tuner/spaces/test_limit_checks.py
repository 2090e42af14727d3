"""Limits and rejection are checked against the data before a search or a test."""

import numpy as np
import pytest
from small import data_set

import tuner
from emg.data.recording import Span, Split
from tuner.evaluation.configs import read_request
from tuner.searching.revision import check_unchanged_space
from tuner.spaces.loading import load_space
from tuner.store.provenance import data_record
from tuner.store.records import Search


def recorded(folder, classes, onset=0):
    signal = np.random.default_rng(0).normal(size=(200, 4)).astype(np.float32)
    recordings = [(user, signal, [Span(0, 200, name, 0, (onset, 200))]) for user in "123" for name in classes]
    return data_set(folder, recordings, classes, Split(("1",), ("2",), ("3",)))


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("config: {}\nsearch: {limits: {false_activations_per_min: 0}}", "line 2: search.limits.false_activations"),
        ("config: {}\nsearch: {limits: {false_events_per_min: 0}}", "line 2: search.limits.false_events"),
        ("config: {reject: {hold_ms: 50}}", "line 1: config.reject"),
    ],
)
def test_what_needs_rest_is_refused_without_it(tmp_path, text, key):
    data, path = recorded(tmp_path / "data", ("a", "b")), tmp_path / "s.yaml"
    path.write_text(text)
    for read in (lambda: load_space(path, data, {}), lambda: read_request([path], data, False)):
        with pytest.raises(tuner.InputError, match=f"{key}.*has no rest gesture"):
            read()


@pytest.mark.parametrize("onset", [0, 40])
def test_a_delay_that_cannot_be_measured_gets_a_note(tmp_path, caplog, onset):
    (tmp_path / "s.yaml").write_text("config: {}\nsearch: {limits: {delay_ms: 300}}")
    load_space(tmp_path / "s.yaml", recorded(tmp_path / "data", ("rest", "a"), onset), {})
    assert ("line 2: search.limits.delay_ms: no recording holds the start" in caplog.text) == (onset == 0)


def test_resume_notices_other_scenarios_and_limits(cohort, tmp_path):
    path = tmp_path / "s.yaml"
    path.write_text("config: {}\nsearch: {limits: {delay_ms: 300}}")
    loaded = load_space(path, cohort, {})
    search = Search(name="s", data=data_record(cohort), settings=loaded.settings, source=str(path), space={})
    check_unchanged_space(search, cohort)
    path.write_text("config: {}\nsearch: {limits: {delay_ms: 200}, scenarios: mean}")
    with pytest.raises(tuner.InputError, match=r"scenarios was shuffled and is mean; .*delay_ms was 300\.0 and is 200"):
        check_unchanged_space(search, cohort)


@pytest.mark.parametrize("name", ["false_activations_per_min", "false_events_per_min", "events_in_time"])
def test_what_needs_a_stream_cannot_be_limited_in_a_split_by_row(cohort, tmp_path, name):
    config = "config: {split: {kind: rows}, window: {stride_ms: 200}}"
    (tmp_path / "s.yaml").write_text(config + f"\nsearch: {{limits: {{{name}: 0}}}}")
    with pytest.raises(tuner.InputError, match=rf"line 2: search\.limits\.{name}.* scattered windows"):
        load_space(tmp_path / "s.yaml", cohort, {}, {})
