"""Each Myo cohort's model on each cohort's development users."""

from collections.abc import Iterator
from dataclasses import replace

import torch

from benchmarks.measuring import Measurement, cohort
from emg.config import Config, Objective
from emg.data.reconcile import profile_of
from emg.data.store import DataSet
from emg.decoding.pipeline import unpacked
from emg.evaluation.outcome import Outcome
from emg.training.messages import TrialRequest
from emg.training.transfer import reconciled, score_model
from emg.training.trial import run_trial
from tuner.spaces.loading import load_space

COHORTS = ("myo-armband", "myo-readings", "myo-kanoga")


def transfer() -> Iterator[Measurement]:
    torch.set_num_threads(1)
    cohorts = {name: cohort(name) for name in COHORTS}
    for name, data in cohorts.items():
        yield from _row(name, data, cohorts)


def _row(name: str, data: DataSet, cohorts: dict[str, DataSet]) -> Iterator[Measurement]:
    """`auto`'s baseline. It has seen all its own cohort's development users, so those are cross-validated."""
    config = Config.model_validate(load_space("auto", data, {"split.turned_share": 0}).space.tree)
    *_, validated = run_trial(TrialRequest(config.updated({"val_every": 1})), data)
    yield _cell(name, name, validated.outcome, len(data.description.classes))

    # A final trial needs someone to score. One of its training users does, and that score is not used.
    stand_in = replace(data.without_test_users(), split=replace(data.split, test=data.split.train[:1]))
    *_, last = run_trial(TrialRequest(config, final=True), stand_in)
    model = unpacked(last.checkpoint)
    for other_name, other in cohorts.items():
        if other_name != name:
            change = reconciled(model, profile_of(data), other)
            result = score_model(model, other, change, other.split.train + other.split.val, pictures=False)
            yield _cell(name, other_name, result.outcome, len(change.gestures))


def _cell(trained_on: str, scored_on: str, outcome: Outcome, gestures: int) -> Measurement:
    scores = outcome.summary(Objective())
    detail = f"{scores['mean']:.3f} ± {scores['std']:.3f} over {len(outcome.users)} users and {gestures} gestures"
    return Measurement(f"objective of {trained_on}'s model on {scored_on}", scores["objective"], detail=detail)
