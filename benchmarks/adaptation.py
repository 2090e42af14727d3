"""`auto`'s baseline with the memory and with running statistics, cross-validated on each cohort's development users."""

from collections.abc import Iterator

import numpy as np
import torch

from benchmarks.measuring import Measurement, cohort
from benchmarks.replay.library import COHORTS, WITHOUT_MEMORY
from emg.config import Config, Objective
from emg.evaluation.metrics import summarise_confusions
from emg.training.trial import TrialRequest, run_trial
from tuner.spaces.loading import load_space


def memory() -> Iterator[Measurement]:
    torch.set_num_threads(1)
    for name in COHORTS:
        data = cohort(name).without_test_users()
        baseline = Config.model_validate(load_space("auto", data, {"split.folds": 3}).space.tree)
        for label, config in (("the memory", baseline), ("running statistics", baseline.updated(WITHOUT_MEMORY))):
            *_, last = run_trial(TrialRequest(config, objective=Objective(scenarios="mean")), data)
            for scenario, users in last.outcome.scenarios.items():
                scores = summarise_confusions({user: np.array(own) for user, own in users.items()}, Objective())
                yield Measurement(f"{name} with {label}: {scenario}", scores["objective"], detail=f"{len(users)} users")
