"""A new kind of adaptation is one class."""

import copy

import numpy as np
import pytest
from small import last_report, quick

from emg.adaptation.base import Adaptation, Estimates, Wearer
from emg.adaptation.kinds import KINDS
from emg.decoding.model import load_model
from emg.evaluation.metrics import confusion
from emg.evaluation.scenarios import play_order

CONFIG = quick(model="power_lda", window={"stride_ms": 50, "rest_thinning": 1, "crop": False}, val_every=1)
WARM_UP = 40


class WarmingUp(Adaptation, Wearer):
    """Scales by the training users' peak, and decides on rest for a session's first windows."""

    stored_as, learnt = "warming_up", ("seen",)
    seen = 0

    def fit(self, config, training, background):
        recordings = np.unique(training.windows.ranges["recording"])
        peak = max(training.input_cache.frames_of(each).max() for each in recordings)
        self.fitted = {"gain": np.full(self.preprocessor.columns, 1 / peak, np.float32)}
        shift, gain = self.norms(config, training)
        return 0 * shift, np.broadcast_to(self.fitted["gain"], gain.shape), None

    def start(self, config, step=1):
        return copy.copy(self)

    def observe(self, passage):
        gain = np.tile(self.fitted["gain"], (sum(len(wanted) for *_, wanted in passage.frames()), 1))
        return Estimates(0 * gain, gain, np.zeros(len(gain), int))

    def corrected(self, probabilities, estimates):
        early = self.seen + np.arange(len(probabilities)) < WARM_UP
        self.seen += len(probabilities)
        return np.where(early[:, None], np.arange(self.classes) == self.rest, probabilities)

    def learns_from_probabilities(self, config):
        return True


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
