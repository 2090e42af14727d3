"""Why a user fails, in words, and how those reach a test's results."""

import numpy as np
import pytest
from fake_search import fake_search, fake_test
from in_process import run_in_process
from printing import details_of, screen_of
from small import altered

import tuner
from emg.config import Config, Limits
from emg.evaluation.diagnosis import Diagnosis
from emg.evaluation.measurements import Pictures
from emg.training.final_test import TestEvaluator as Evaluator
from tuner.evaluation.explanations import Peers, explanation, grouped
from tuner.evaluation.results import pictures_of, results_of
from tuner.evaluation.strangers import without_users
from tuner.store.records import Folder

SOUND = Diagnosis(
    channels=8, placements=[0], strength=1.2, dead_channels=[], resting_share=0.04, own_accuracy=0.9, alike=None
)


def explained(settings=(), **found):
    counts, config = [[90, 10, 0], [1, 9, 0], [1, 3, 16]], Config().updated(dict(settings)).model_dump()
    return explanation(counts, SOUND.model_copy(update=found), ["rest", "fist", "open"], config)


def test_a_sound_user_gets_the_figures_and_no_cause():
    assert explained() == (
        "No cause stands out. The model takes 15% of their open for fist. (Band not turned, strength 1.2 times the "
        "usual, 90% right when trained on themselves, 4% rest under their gesture labels.)"
    )


@pytest.mark.parametrize(
    ("found", "settings", "words"),
    [
        ({"placements": [6]}, {}, "looks turned by 2: try `align.enabled: true`."),
        ({"placements": [0, 9]}, {"align.enabled": True}, "mirrored in 1 of 2 sessions: alignment is on"),
        ({"strength": 0.2, "alike": (1, 2)}, {}, "weak: try `norm.kind: running`. The model"),
        ({"strength": 0.2}, {"norm.kind": "running"}, "weak: check the band's fit."),
        ({"dead_channels": [0, 4]}, {}, "channels 1, 5: check the contact, or try `augment.channel_dropout`."),
        ({"alike": (1, 2)}, {}, "Their own fist and open look alike"),
        ({"resting_share": 0.5}, {}, "`--trim`."),
        ({"resting_share": 0.5}, {"window": {"crop": False}}, "`--trim`, and set `window.crop: true`."),
        ({"own_accuracy": 0.99}, {}, "unlike the training users': try `adapt` or more training users, or calibrate."),
        ({"own_accuracy": 0.99}, {"align.enabled": True, "adapt": 1}, "misjudges their band: try more training users"),
    ],
)
def test_each_cause_comes_with_a_remedy_that_is_not_in_use(found, settings, words):
    assert words in explained(settings, **found)


@pytest.mark.parametrize(("peers", "blamed"), [(0.85, "The model is the main cause"), (0.98, "Their gestures")])
def test_the_model_is_blamed_if_it_fails_others_too(peers, blamed):
    counts, sound = [[90, 10, 0], [1, 9, 0], [1, 5, 14]], SOUND.model_copy(update={"own_accuracy": 0.99})
    text = explanation(counts, sound, ["rest", "fist", "open"], Config().model_dump(), Peers(peers, "others"))
    assert text.startswith(blamed) and ("unlike" in text) == (peers > 0.9)


def test_a_diagnosis_that_users_share_is_said_once():
    explanations = {
        "a": "Weak. It takes 2.5% for fist. (Turned.)",
        "b": "Weak. Dead.",
        "c": "Weak. Dead. (Not turned.)",
    }
    assert list(grouped(explanations).items()) == [
        ("a, b, c", "Weak."),
        ("b, c", "Dead."),
        ("a", "It takes 2.5% for fist. (Turned.)"),
        ("c", "(Not turned.)"),
    ]


@pytest.mark.parametrize(("final", "peers"), [("vote", "its validation users"), ("refit", "the other test users")])
def test_a_network_that_learnt_nothing_is_not_held_against_its_wearers(cohort, tmp_path, monkeypatch, final, peers):
    run_in_process(monkeypatch)
    monkeypatch.setattr(Evaluator, "_pictures", lambda *_: Pictures())
    config = {"model": "power_mlp", "epochs": 1, "epoch_windows": 64, "batch_size": 64, "lr": 1e-9}
    config |= {"window": {"stride_ms": 200}} | ({"split": {"final": final, "folds": 2}} if final == "refit" else {})
    (result,) = tuner.test(config, cohort.path.parent, results=tmp_path, progress=False)["results"]
    assert len(result["explanations"]) == 3
    for text in result["explanations"].values():
        assert text.startswith("The model is the main cause") and f"right for {peers} too" in text


def test_a_test_in_folds_explains_everyone_and_draws_the_worst_of_all_folds(tmp_path, monkeypatch):
    run_in_process(monkeypatch)
    monkeypatch.setattr(Evaluator, "_pictures", lambda *_: Pictures())
    sound = tuner.simulate(tmp_path / "sound", users=5, gestures=3, reps=2, seconds=1, turned=0)
    altered(sound, tmp_path / "data", lambda user, signal, span: (signal * np.int8(user != "5"), span))
    (config := tmp_path / "config.yaml").write_text("config: {model: power_lda}")
    tuner.test(config, tmp_path / "data", name="t", folds="all", results=tmp_path, progress=False)
    assert "    5: Their signal is weak" in details_of("t", tmp_path)
    screen = screen_of("t", tmp_path)
    assert "on 5 users in 5 folds" in screen and "The worst user, 5, gets" in screen and "signal is weak" in screen
    (result,) = results_of(folder := Folder(tmp_path / "_tests/t"))
    pictures = pictures_of(folder, result)
    assert (pictures.timeline.user, set(pictures.diagnoses)) == ("5", set("12345"))


def test_older_pictures_lose_whoever_is_no_stranger(tmp_path):
    measured = fake_test(fake_search(tmp_path, 1, limits=Limits(delay_ms=300))).trials()[0].test
    pictures = without_users(measured, ["t101"]).pictures
    assert measured.pictures.timeline.user == "t101" and pictures.timeline is None
    assert set(pictures.tsne.users) == set(pictures.importance) == {f"t{number}" for number in range(102, 107)}
    assert pictures.tsne.points[0] == measured.pictures.tsne.points[1]
