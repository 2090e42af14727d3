from dataclasses import replace

import numpy as np
import pytest
from small import altered, last_report, quick, weights_of

from emg.config import Objective
from emg.data.splits import folds_of
from emg.errors import RunError
from emg.evaluation.metrics import summarise_confusions
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData
from emg.training.model_ranking import model_ranking
from emg.training.trial import TrialRequest, run_trial

EVERYTHING = {
    "norm__kind": "running",
    "align__enabled": True,
    "window__variant": "standard",
    "loss": {"kind": "sbj", "balanced": True, "grl": {}, "trp": {}},
    "augment": {"noise": 0.1, "gain": 0.1, "channel_dropout": 0.1, "jitter_ms": 20, "rotation": 0.5},
    "schedule": "one_cycle",
}
STALLING = {"schedule": "plateau", "plateau__patience": 1, "lr": 0.05, "epochs": 8, "epoch_windows": 64}
PER_USER = {"kind": "repetitions", "per_user": True, "users": "held_out", "pretrain_epochs": 2}


def objective(users):
    return summarise_confusions({user: np.array(c) for user, c in users.items()}, Objective())["objective"]


def test_the_seed_decides_the_trial(cohort):
    first, again, other = (last_report(quick(**EVERYTHING), cohort, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(weights_of(first.checkpoint), weights_of(again.checkpoint)) and first.users == again.users
    assert not np.array_equal(weights_of(first.checkpoint), weights_of(other.checkpoint))


@pytest.mark.parametrize(
    "values",
    [
        EVERYTHING | {"split": {"folds": 2, "turned_share": 0.5}},
        {"norm__kind": "robust", "steps": [{"kind": "notch"}], "split": {"train_users": 3, "user_order": "best_first"}},
        {"model": "lda", "features__set": "HTD", "split": {"kind": "repetitions"}},
    ],
)
def test_garbage_in_the_test_users_changes_nothing(values, cohort, tmp_path):
    rng = np.random.default_rng(0)

    def spoil(user, signal, span):
        if user not in cohort.split.test:
            return signal, span
        hum = 100 * np.sin(np.arange(77) * np.pi / 2)[:, None] + rng.integers(-27, 27, (77, 8))
        return hum.astype(np.int8), replace(span, stop=77, active=None, gesture=rng.choice(cohort.description.classes))

    clean, spoilt = (last_report(quick(**values), data) for data in (cohort, altered(cohort, tmp_path, spoil)))
    assert clean.users == spoilt.users and not set(clean.users) & set(cohort.split.test)
    if "model" not in values:
        np.testing.assert_array_equal(weights_of(clean.checkpoint), weights_of(spoilt.checkpoint))


@pytest.mark.parametrize(
    "values",
    [
        EVERYTHING | {"epochs": 3},
        STALLING | {"loss": {}, "norm": {"kind": "running", "in_training": False}, "clip_norm": 1},
        {"model": ["mhcnn", "compact_cnn"], "split": {"folds": 2}, "epoch_windows": 256},
        {"split": PER_USER, "epoch_windows": 128},
        {"model": "lda", "features__set": "RMS", "split": {"folds": 2}},
    ],
)
def test_a_trial_resumed_after_every_epoch_ends_the_same(values, cohort):
    trial = TrialRequest(quick(**values), final=True)
    straight, resumed = list(run_trial(trial, cohort)), [next(run_trial(trial, cohort))]
    while resumed[-1].result is None:
        resumed.append(next(run_trial(trial, cohort, checkpoint=resumed[-1].checkpoint)))
    assert [(r.metrics, r.users, r.result) for r in resumed] == [(r.metrics, r.users, r.result) for r in straight]
    if "loss" in values:
        np.testing.assert_array_equal(weights_of(resumed[-1].checkpoint), weights_of(straight[-1].checkpoint))


def test_the_best_epoch_is_kept_and_patience_ends_the_trial(cohort):
    config = quick(epochs=40, patience=2, lr=0.03, norm__kind="running", epoch_windows=640)
    *epochs, last = run_trial(TrialRequest(config), cohort)
    values = [report.metrics["objective"] for report in epochs]
    assert len(values) == np.argmax(values) + 3 < 40
    assert objective(last.users) == max(values)
    rescored = last_report(config, cohort, sweep={"smooth_ms": [0]})  # scores the kept weights again
    assert rescored.users == last.users


def test_trials_are_compared_after_ramps_and_fold_by_fold(cohort):
    def spans(**values):
        reports = run_trial(TrialRequest(quick(epoch_windows=64, **values)), cohort)
        return [(report.since, report.spent) for report in reports if report.since is not None]

    assert spans(epochs=4) == [(0, 0.25), (0.25, 0.5), (0.5, 0.75)]
    assert spans(epochs=4, loss={"kind": "trp", "trp": {"ramp": 0.6}}) == [(0.5, 0.75)]
    assert spans(split={"folds": 4}) == [(0, 0.25), (0.25, 0.5), (0.5, 0.75)]


def test_a_sweep_picks_what_separate_trials_would(cohort):
    config, taus = quick(norm__kind="running"), [0.05, 30, 0.2]
    separate = [objective(last_report(config.updated({"norm.tau_s": tau, "epochs": 1}), cohort).users) for tau in taus]
    swept = last_report(config.updated({"epochs": 1}), cohort, sweep={"norm.tau_s": taus})
    assert (swept.swept, objective(swept.users)) == ({"norm.tau_s": taus[np.argmax(separate)]}, max(separate))
    assert len(set(separate)) == 3


def test_a_plateau_changes_the_training_from_the_cut_on(cohort):
    constant, cut = (
        [report.metrics["val_loss"] for report in run_trial(TrialRequest(quick(**values)), cohort) if report.metrics]
        for values in (STALLING | {"schedule": "constant"}, STALLING)
    )
    stalled = np.array(constant) > np.minimum.accumulate(constant)
    before_cut = np.flatnonzero(stalled[1:] & stalled[:-1])[0] + 2
    assert cut[:before_cut] == constant[:before_cut] and cut[before_cut] != constant[before_cut]


def test_running_norm_can_be_added_to_the_weights_trained_without_it(cohort):
    def trial(**norm):
        return last_report(quick(norm=norm, precision="float32"), cohort)

    without, added = trial(kind="none"), trial(kind="running", in_training=False)
    np.testing.assert_array_equal(weights_of(added.checkpoint), weights_of(without.checkpoint))
    assert added.users != without.users
    unmoved = trial(kind="running", in_training=False, prior_s=1e12)  # it never leaves the population's statistics
    assert objective(unmoved.users) == pytest.approx(objective(without.users), abs=0.002)
    assert trial(kind="running", in_training=False, tau_s=0.05, cumulative=True).users == added.users
    with pytest.raises(ValueError, match=r"needs norm\.in_training: true"):
        quick(norm={"kind": "running", "in_training": False}, memory__enabled=True)


def test_divergence_is_named(cohort):
    with pytest.raises(RunError, match="diverged in epoch 1"):
        last_report(quick(lr=1e30), cohort)


@pytest.mark.parametrize(("order", "expected"), [("worst_first", {"2", "5"}), ("best_first", {"1", "3", "4", "6"})])
def test_users_are_taken_in_the_order_asked_for(order, expected, cohort, tmp_path):
    rng = np.random.default_rng(0)
    noise = {user: rng.integers(-20, 20, (15, 300, 8)).astype(np.int8).tolist() for user in ("2", "5")}
    data = altered(cohort, tmp_path, lambda u, signal, span: (np.int8(noise[u].pop()) if u in noise else signal, span))
    config = quick(split={"train_users": len(expected), "user_order": order, "first_reps": 2})
    training = FoldData(data, config, folds_of(data, config.split)[0], 0, DistributedContext()).training
    assert {data.users[user] for user in training.users} == expected
    assert set(data.spans["rep"][training.windows.ranges["span"]]) == {0, 1}


def test_users_are_ranked_by_their_own_models_which_are_trained_once(cohort, monkeypatch):
    split = {"kind": "repetitions", "per_user": True}
    config = quick(model="lda", features__set="ZC", split={"train_users": 2, "user_order": "worst_first"})
    within = last_report(config.updated({"split": split}), cohort).outcome.accuracies(Objective())
    expected = sorted(cohort.split.train, key=within.get)

    def ranked(**values):
        own = config.updated({"split.rank_by": "model"} | values)
        positions = model_ranking(cohort, own, folds_of(cohort, own.split)[0], DistributedContext())
        return [cohort.users[position] for position in positions]

    assert ranked() == expected != list(cohort.split.train)
    monkeypatch.setattr(FoldData, "__init__", None)  # so nothing can be trained again
    best_first = ranked(**{"split.user_order": "best_first", "split.train_users": 4})
    assert best_first == sorted(cohort.split.train, key=within.get, reverse=True)
    monkeypatch.undo()
    worst = config.updated({"split.rank_by": "model", "split.train_users": 1})
    only_the_worst = replace(cohort, split=replace(cohort.split, train=(expected[0],)))
    assert last_report(worst, cohort).users == last_report(config, only_the_worst).users


def test_fine_tuning_starts_from_the_cross_user_model(cohort):
    def tuned(epochs):
        split = PER_USER | {"pretrain_epochs": epochs}
        return last_report(quick(split=split, epochs=1, epoch_windows=64, lr=3e-3, norm__kind="running"), cohort).users

    scratch, pretrained = tuned(0), tuned(60)
    assert set(scratch) == set(pretrained) == set(cohort.split.val)
    assert objective(pretrained) > objective(scratch) + 0.1


def test_the_user_adversary_does_not_wreck_training(cohort):
    """An embedding that grows to defeat the adversary takes the loss to tens or thousands."""
    *_, epoch, _ = run_trial(TrialRequest(quick(loss__kind="grl", norm__kind="running", epoch_windows=12800)), cohort)
    guessing = np.log(len(cohort.description.classes)) + np.log(len(cohort.split.train))
    assert epoch.metrics["train_loss"] < guessing and epoch.metrics["mean"] > 0.6


def test_variations_score_each_user_as_a_trial_with_that_value_would_and_leave_the_trials_own_result(cohort):
    config, short = quick(norm__kind="running", epochs=1, split__folds=2), {"norm.tau_s": 0.5}
    plain, other = last_report(config, cohort), last_report(config.updated(short), cohort)
    varied = last_report(config, cohort, variations=[short])
    assert varied.users == plain.users != other.users and not varied.sweep_points
    (point,) = varied.variation_points
    assert point.values == short and point.users == other.outcome.accuracies(Objective())
