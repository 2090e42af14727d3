"""How `auto` fits itself to a data set, and the portfolio and ensemble of a space."""

import numpy as np
import pytest
from small import data_set

from emg.data.recording import Span, Split
from emg.errors import InputError
from tuner.spaces.loading import load_space
from tuner.spaces.portfolio import first_points


def made(folder, users, split=None, reps=3, samples=400, **about):
    rng = np.random.default_rng(0)
    recordings = [
        (user, rng.normal(size=(samples, 4)).astype(np.float32), [Span(0, samples, gesture, rep)])
        for user in users
        for gesture in ("rest", "a", "b")
        for rep in range(reps)
    ]
    return data_set(folder, recordings, split=split, **about)


def written(tmp_path, text):
    (tmp_path / "space.yaml").write_text(text)
    return tmp_path / "space.yaml"


def test_trials_grow_with_the_time_until_the_data_is_used_up(tmp_path, cohort):
    large = made(tmp_path / "large", "abcd", Split(("a", "b"), ("c",), ("d",)), samples=8000)

    def windows(data, time):
        return load_space("auto", data, {}, {"time": time}).written["epoch_windows"]

    assert [windows(large, time) for time in ("1s", "5m", "20m")] == [16_000, 67_000, 133_000]
    assert windows(cohort, "10h") == windows(cohort, "20h") < windows(large, "10h")


def test_the_split_suits_the_users_that_there_are(tmp_path, cohort, caplog):
    names = [str(number) for number in range(22)]
    many = made(tmp_path / "many", names, Split(tuple(names[:1]), tuple(names[1:21]), tuple(names[21:])), reps=1)
    alone = made(tmp_path / "alone", "a")
    splits = [load_space("auto", data, {}).written["split"] for data in (cohort, many, alone)]
    assert [(split["kind"], split["folds"]) for split in splits] == [("users", 3), ("users", 1), ("repetitions", 1)]
    some = made(tmp_path / "some", "abcdefg", Split(("a",), tuple("bcdef"), ("g",)))  # with 108 s to validate on
    assert [load_space("auto", some, {}, {"time": time}).written["split"]["folds"] for time in (1, 2)] == [1, 3]
    assert caplog.text.count("says nothing about strangers") == 1


def test_what_the_user_sets_stays_and_the_window_length_is_never_searched(cohort):
    loaded = load_space("auto", cohort, {"window.length_ms": 150, "model": "power_mlp", "epoch_windows": 500})
    assert not any(key.startswith("window") for key in loaded.space.distributions)
    assert (loaded.written["window"]["length_ms"], loaded.written["epoch_windows"]) == (150, 500)
    assert not any("model" in point for point in first_points(loaded.settings.portfolio, loaded.space))


def test_the_default_ensemble_is_tried_right_after_the_baseline(cohort):
    loaded = load_space("auto", cohort, {})
    voters = first_points(loaded.settings.ensemble.default, loaded.space)
    assert len(voters) == 3 and first_points(loaded.settings.portfolio, loaded.space)[:3] == voters


def test_what_the_data_rules_out_is_left_out(tmp_path, caplog):
    slow = made(tmp_path / "slow", "abc", Split(("a",), ("b",), ("c",)), rate_hz=30)
    loaded = load_space("auto", slow, {})
    assert len(loaded.space.distributions["steps"].values) == 1 and "Nyquist" in caplog.text
    assert not {"align.bonus", "augment.rotation"} & set(loaded.space.defaults())  # its electrodes form no ring
    with pytest.raises(InputError, match="Nyquist"):
        load_space("auto", slow, {"search.drop_unfit": False})


def test_ready_made_features_get_models_of_features(tmp_path):
    loaded = load_space("auto", made(tmp_path / "features", "a", reps=1, kind="features"), {})
    assert (loaded.space.defaults()["model"], loaded.written["split"]["kind"]) == ("lda", "rows")


def test_an_earlier_searchs_configs_come_first_as_near_as_the_space_allows(cohort):
    earlier = {"model": "tcn", "lr": 1.0, "norm.pooling": 0.25, "dropout": 0.4}
    loaded = load_space("auto", cohort, {}, start_from=[earlier])
    assert loaded.settings.portfolio[0] == {"lr": 1e-2, "norm.pooling": 0.25}
    with pytest.raises(InputError, match="--from: losses is a grid"):
        load_space("losses", cohort, {}, start_from=[earlier])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("search: {portfolio: [{lrr: 0.1}]}", r"line 3: search.portfolio.0.lrr: is not a dotted key.*'lr'"),
        ("search: {portfolio: [{}, {lr: 0.5}]}", r"line 3: search.portfolio.1.lr: 0.5 is not in choice"),
        ("search: {ensemble: {default: [{lr: 0.5}]}}", r"line 3: search.ensemble.default.0.lr: 0.5 is not in choice"),
        (
            "search: {portfolio: [{lr: 0.5}], ensemble: {default: [{lr: 0.6}]}}",
            r"0.6 is not.*\n.*0.5 is not.*\n.*Delete",
        ),
        ("  ensemble: [{window: {length_ms: 100}}]", r"line 3: config.ensemble: window is the same for the whole"),
        ("  ensemble: [{norm: {order: recorded}}]", r"line 3: config.ensemble: norm.order is the same"),
        ("  ensemble: [{}, {modl: lda}]", r"line 3: config.ensemble.1.modl: unknown key.*'model'"),
        ("  ensemble: [{norm: {pooling: 2}}]", r"line 3: config.ensemble.0.norm.pooling: must be less"),
        ("  ensemble: [{steps: [{kind: butterworth, low_hz: 150}]}]", r"line 3: config.ensemble.0.steps: .*Nyquist"),
    ],
)
def test_a_mistake_in_a_portfolio_or_an_ensemble_is_named_with_its_place(tmp_path, cohort, text, message):
    with pytest.raises(InputError, match=message):
        load_space(written(tmp_path, f"config:\n  lr: {{choice: [0.1, 0.2]}}\n{text}\n"), cohort, {})
