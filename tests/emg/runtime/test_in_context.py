"""Learnt adaptation, from its training on simulated sessions to its stream."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from intake import with_background
from pydantic import ValidationError
from small import last_report, quick, weights_of

from emg.config import Config
from emg.config.relevance import affects
from emg.data.splits import folds_of
from emg.decoding.model import load_model
from emg.decoding.pipeline import new_member
from emg.errors import InputError
from emg.runtime.context_network import ContextLayers, descriptor_orders
from emg.runtime.placement import placements
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData
from emg.training.simulated_wearers import SimulatedWearers
from emg.training.trial import TrialRequest, run_trial

SETTINGS = {"model": "in_context", "window__stride_ms": 50, "batch_size": 128, "lr": 0.01}


@pytest.fixture(scope="module")
def model(cohort, tmp_path_factory):
    path = tmp_path_factory.mktemp("in_context") / "model.pt"
    config = quick(**SETTINGS, epochs=1, epoch_windows=16_000, schedule="one_cycle")
    path.write_bytes(last_report(config, cohort, final=True).checkpoint)
    return load_model(path)


@pytest.fixture(scope="module")
def session(cohort):
    """A stranger's recordings in a random order, and the gesture of each sample. It is -1 outside the contraction."""
    own = cohort.recordings["user"][cohort.spans["recording"]] == cohort.users.index(cohort.split.val[0])
    spans = np.random.default_rng(0).permutation(cohort.spans[own])
    signals = [cohort.samples(span["recording"]) for span in spans]
    gestures = [np.full(len(signal), -1) for signal in signals]
    for labels, span in zip(gestures, spans, strict=True):
        labels[span["active_start"] : span["active_stop"]] = span["gesture"]
    return np.concatenate(signals), np.concatenate(gestures)


def accuracy(decisions, gestures):
    truth = gestures[decisions.samples - 1]
    return np.mean((decisions.gestures == truth)[truth >= 0])


def test_a_stream_ignores_the_chunking_and_its_state_does_not_grow(model, session, tmp_path):
    signal = np.tile(session[0], (2, 1))  # more probes than are taken in at once
    stream, whole = model.stream(), model.decide(signal).probabilities
    parts = []
    for chunk in np.split(signal, [0, 3, 45, 46, 97, 110, 900]):
        parts.append(stream.push(chunk).probabilities)
        stream.save(tmp_path / f"{len(parts)}.npz")
    np.testing.assert_allclose(np.concatenate(parts), whole, atol=1e-4)
    first, last = (np.load(tmp_path / f"{number}.npz") for number in (1, len(parts)))
    own = [name for name in first if "in_context" in name]
    assert own and [first[name].shape for name in own] == [last[name].shape for name in own]


def test_a_restored_stream_goes_on_as_the_saved_one_and_a_fresh_one_does_not(model, session, tmp_path):
    saved, restored = model.stream(), model.stream()
    saved.push(session[0][:2077])
    saved.save(tmp_path / "wearer.npz")
    saved.new_recording()
    restored.restore(tmp_path / "wearer.npz")
    expected = saved.push(session[0]).probabilities
    np.testing.assert_allclose(restored.push(session[0]).probabilities, expected, atol=1e-5)
    assert np.abs(model.decide(session[0]).probabilities - expected).max() > 0.1


@pytest.mark.parametrize("placement", [3, 13])
def test_it_finds_how_the_band_is_worn(model, session, placement):
    signal, gestures = session[0][:, placements(8)[placement]], session[1]
    stream = model.stream()
    stream.push(signal)
    stream.new_recording()
    assert accuracy(stream.push(signal), gestures) > 0.6  # chance is 0.2


@pytest.mark.parametrize("placement", [0, 3])
def test_a_calibration_starts_the_slots_and_lasts_when_the_band_turns(model, session, placement, tmp_path):
    """The wearer makes two gestures the other way round, which only labels can tell. The templates are left out."""
    signal, gestures = session[0], np.select([session[1] == 1, session[1] == 2], [2, 1], session[1])
    shown = {name: signal[gestures == each][:300] for each, name in enumerate(model.classes)}
    model.calibrated(shown).save(tmp_path / "mine.pt")
    mine, turned = load_model(tmp_path / "mine.pt"), signal[:, placements(8)[placement]]
    assert accuracy(mine.decide(turned), gestures) > 0.6

    def probabilities(**parts):
        mine._calibration = replace(mine._calibration, **parts)
        found = mine.decide(turned)
        truth = gestures[found.samples - 1]
        return found.probabilities[truth >= 0, truth[truth >= 0]].mean()

    assert probabilities(templates=None) > probabilities(summaries=()) + 0.05


@pytest.mark.parametrize("channels", [2, 3, 8])
def test_reordering_a_descriptor_describes_the_reordered_window(channels):
    layers = ContextLayers({"power_floor": 0, "is_envelope": 0, "centre": 0, "spread": 1})
    windows = np.random.default_rng(0).normal(size=(4, channels, 40))
    for order, of_descriptor in zip(placements(channels), descriptor_orders(channels), strict=True):
        np.testing.assert_allclose(layers.describe(windows)[:, of_descriptor], layers.describe(windows[:, order]))


@pytest.mark.parametrize("shown", [(0, 0, 0, 0, 0), (1, 1, 0, 1, 1)])
def test_training_computes_what_a_stream_does(cohort, shown):
    """The one takes all the stretches in a masked product with PyTorch, and the other one at a time with NumPy."""
    config = quick(**SETTINGS)
    fold = FoldData(cohort, config, folds_of(cohort, config.split)[0], 0, DistributedContext())
    torch.manual_seed(0)
    network = new_member("in_context", config, fold.pipeline.preprocessor, 5)
    probes = torch.randn(1, 1, 12, 1, 56)
    labelled = torch.cat([torch.tensor(shown)[:, None], torch.randn(5, 56)], 1)
    with torch.no_grad():
        found = network.unrolled(probes, torch.full((1, 12, 1), 0.5), probes[0] + 0.1, labelled[None])
    stage = fold.pipeline.adaptation.own_classifier([network])
    stage = stage.started_from(labelled.numpy()) if any(shown) else stage
    stage.log_prior = np.zeros(1)
    stage.reset()
    latest, (_, _, reading) = stage._learn(probes[0, 0, :, 0].numpy(), 10)
    logits, _ = stage._layers.classify(latest[:, None] + 0.1, latest[:, None], reading)
    np.testing.assert_allclose(reading.evidence[1:, 0], found.evidence[0, 0], atol=1e-4)
    np.testing.assert_allclose(logits[1:], found.logits[0], atol=1e-4)


def test_a_resumed_trial_is_the_same_trial(cohort, tmp_path):
    data = with_background(cohort, tmp_path, people=6)
    request = TrialRequest(quick(**SETTINGS, epoch_windows=512, loss={"kind": "cvar"}))
    first, *_, last = run_trial(request, data)
    *_, resumed = run_trial(request, data, checkpoint=first.checkpoint)
    np.testing.assert_array_equal(weights_of(resumed.checkpoint), weights_of(last.checkpoint))


def test_simulated_sessions_come_from_the_training_users_alone(cohort):
    config = quick(**SETTINGS)
    fold = FoldData(cohort, config, folds_of(cohort, config.split)[0], 0, DistributedContext())
    wearers = SimulatedWearers(fold.training, 0.5, 0)
    sessions = wearers.sessions(200, np.random.default_rng(0))
    assert set(sessions.users.ravel()) == set(range(len(cohort.split.train)))
    assert set(sessions.gestures.ravel()) == set(range(5)) and not wearers.constants["is_envelope"]


@pytest.mark.parametrize("lacking", [{0}, {2}, {1, 2, 3}])
def test_gestures_that_no_training_user_made_are_never_simulated(cohort, lacking):
    """As in pretraining, if the outside cohorts lack some of the own gestures."""
    config, data = quick(**SETTINGS), replace(cohort, spans=cohort.spans[~np.isin(cohort.spans["gesture"], [*lacking])])
    fold = FoldData(data, config, folds_of(data, config.split)[0], 0, DistributedContext())
    sessions = SimulatedWearers(fold.training, 0.5, 0).sessions(200, np.random.default_rng(0))
    shown = set(np.flatnonzero(sessions.labelled[..., 0].any(0)))
    assert set(sessions.gestures.ravel()) == shown == set(range(5)) - lacking
    assert all(np.isfinite(each).all() for each in sessions)


def test_settings_that_cannot_work_are_refused_and_idle_ones_are_not_searched(cohort):
    with pytest.raises(ValidationError, match="entry of `ensemble`"):
        Config(model=["in_context", "power_mlp"])
    with pytest.raises(InputError, match="model: in_context would see the test rows"):
        last_report(quick(model="in_context", split__kind="rows"), cohort)
    values = {"model": "in_context", "norm.kind": "running"}
    idle = ["memory.repeat_s", "adapt", "align.bonus", "augment.gain", "norm.prior_s", "norm.pooling", "norm.tau_s"]
    assert [key for key in [*idle, "lr"] if affects(key, values.get, ring=True)] == ["lr"]
