"""A new kind of adaptation is one class, with its stages."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from small import last_report, quick

from emg.decoding.model import load_model
from emg.evaluation.metrics import confusion
from emg.evaluation.scenarios import play_order
from emg.fitting.adaptation import Adaptation, AdaptingStages
from emg.fitting.kinds import KINDS
from emg.runtime.normalisation import FixedScaling
from emg.runtime.stage import Stage

CONFIG = quick(model="power_lda", window={"stride_ms": 50, "rest_thinning": 1, "crop": False}, val_every=1)
WARM_UP = 40


@dataclass(eq=False)
class RestAtFirst(Stage):
    name, learnt, history_ms = "rest_at_first", ("seen",), math.inf

    rest: int

    def reset(self):
        self.seen = 0

    def process(self, chunk):
        count, classes = chunk.probabilities.shape
        early = self.seen + np.arange(count) < WARM_UP
        chunk.probabilities = np.where(early[:, None], np.arange(classes) == self.rest, chunk.probabilities)
        self.seen += count


class WarmingUp(Adaptation):
    """Scales by the training users' peak, and decides on rest for a session's first windows."""

    stored_as = "warming_up"

    def fit(self, config, training, background):
        recordings = np.unique(training.windows.ranges["recording"])
        peak = max(training.input_cache.frames_of(each).max() for each in recordings)
        self.fitted = {"gain": np.full(self.preprocessor.columns, 1 / peak, np.float32)}
        shift, gain = self.norms(config, training)
        return 0 * shift, np.broadcast_to(self.fitted["gain"], gain.shape), None

    def stages(self, config, step=1):
        gain = self.fitted["gain"]
        return AdaptingStages([FixedScaling(np.stack([0 * gain, gain]))], [RestAtFirst(self.rest)])


@pytest.fixture
def third_kind():
    KINDS.insert(0, WarmingUp)
    yield
    KINDS.remove(WarmingUp)


def test_it_trains_validates_tests_and_streams(cohort, tmp_path, request):
    def taken_for_rest(users):
        return np.sum(list(users.values()), axis=0)[1:, cohort.rest].sum()

    plain = last_report(CONFIG, cohort)
    request.getfixturevalue("third_kind")
    report = last_report(CONFIG, cohort, final=True)
    assert taken_for_rest(report.users) > taken_for_rest(plain.users) + WARM_UP

    (tmp_path / "model.pt").write_bytes(report.checkpoint)
    model, user = load_model(tmp_path / "model.pt"), cohort.split.test[0]
    stream, decided, counts = model.stream(), [], 0
    for recording in play_order(cohort, cohort.users.index(user), CONFIG, seed=0):
        decided.append(stream.push(cohort.samples(recording)).gestures)
        counts += confusion(np.full(len(decided[-1]), cohort.spans["gesture"][recording]), decided[-1], 5)
        stream.save(tmp_path / "wearer.npz")
        stream = model.stream()
        stream.restore(tmp_path / "wearer.npz")
    assert counts.tolist() == report.result["variants"]["raw"][user]
    assert set(np.concatenate(decided)[:WARM_UP]) == {cohort.rest} and len(set(np.concatenate(decided))) == 5
