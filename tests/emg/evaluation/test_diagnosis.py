"""The causes that are named for a test user, and whom a final trial's pictures show."""

import numpy as np
import pytest
from small import altered, data_set, last_report, quick

from benchmarks.diagnosis import diagnoses_of, named_causes
from emg.data.recording import Span, Split
from emg.data.ring import placements
from emg.data.simulate import simulate
from emg.evaluation.diagnosis import Diagnosis
from emg.evaluation.measurements import Measurements, Pictures, SessionTimeline


@pytest.fixture(scope="module")
def twelve(tmp_path_factory):
    """Users 10, 11 and 12 are tested."""
    return simulate(tmp_path_factory.mktemp("twelve"), users=12, gestures=6, reps=2, seconds=1.5, turned=0)


def test_planted_causes_are_named_and_sound_users_get_none(tmp_path):
    for planted, found in named_causes(tmp_path, range(100, 107)).items():
        assert sum(count for causes, count in found.items() if planted in causes) >= 0.9 * found.total(), found


def test_the_figures_are_those_that_were_planted(twelve, tmp_path):
    def change(user, signal, span):
        signal = signal.astype(np.float32)
        if user == "10":
            signal = signal[:, placements(8)[3]]
        if user == "11":
            signal[:, 2] = 7
        return (signal / 4 if user == "12" else signal), span

    before, after = diagnoses_of(twelve), diagnoses_of(altered(twelve, tmp_path, change))
    assert [each.placements for each in after.values()] == [[5], [0], [0]]
    assert [each.dead_channels for each in after.values()] == [[], [2], []]
    assert after["12"].strength == pytest.approx(before["12"].strength / 4, rel=1e-3)


@pytest.mark.parametrize(
    ("channels", "gain", "samples", "classes"),
    [(1, 9, 200, ("rest", "a")), (3, 0, 200, ("rest", "a")), (3, 9, 45, ("a", "b")), (3, 9, 200, ("rest",))],
    ids=["one channel", "silence", "one frame and no rest", "only rest"],
)
@pytest.mark.filterwarnings("error")
def test_scant_recordings_give_no_undefined_figure(tmp_path, channels, gain, samples, classes):
    noise = np.random.default_rng(0).normal
    made = [(user, gain * noise(size=(samples, channels)), [Span(0, samples, g)]) for user in "123" for g in classes]
    data = data_set(tmp_path, made, classes, Split(("1",), ("2",), ("3",)), ring=channels > 2)
    assert "nan" not in repr(diagnoses_of(data)["3"])


def test_the_timeline_is_the_worst_strangers_and_no_picture_shows_anyone_else(twelve, tmp_path):
    def change(user, signal, span):
        return {"11": signal[:, placements(8)[4]], "12": 0 * signal}.get(user, signal), span

    data, config = altered(twelve, tmp_path, change), quick(model="power_lda")
    pictures = last_report(config, data, final=True, explains=True).result["pictures"]
    assert (pictures["timeline"]["user"], pictures["importance"]) == ("12", {})
    pictures = last_report(config, data, final=True, pictures=True, not_strangers=("12",)).result["pictures"]
    assert pictures["timeline"]["user"] == "11" and pictures["diagnoses"]["11"]["placements"] == [4]
    assert set(pictures["diagnoses"]) == set(pictures["importance"]) == set(pictures["tsne"]["users"]) == {"10", "11"}


def test_models_per_user_keep_the_worst_ones_timeline():
    def result(user, hits):
        outcome = {"scenarios": {"shuffled": {user: [[hits, 9 - hits], [0, 9]]}}}
        timeline = SessionTimeline(user=user, step_s=1, amplitudes=[], truth=[], decisions=[], placements=[])
        diagnosis = dict.fromkeys(Diagnosis.model_fields) | {"channels": 1, "dead_channels": []}
        return Measurements(outcome=outcome, pictures=Pictures(timeline=timeline, diagnoses={user: diagnosis}))

    pictures = result("a", 8).joined(result("b", 2)).joined(result("c", 5)).pictures
    assert (pictures.timeline.user, list(pictures.diagnoses)) == ("b", ["a", "b", "c"])
