"""A config with an `ensemble`: its decoders train as they would alone, and vote alike offline and live."""

import numpy as np
import pytest
from small import last_report, quick

from emg.config import Objective
from emg.data.splits import folds_of
from emg.decoding.ensemble import Ensemble
from emg.decoding.model import Model
from emg.decoding.pipeline import unpacked
from emg.evaluation.outcome import Outcome
from emg.evaluation.predictions import unpacked_predictions, vote
from emg.evaluation.scenarios import play_order
from emg.evaluation.scoring import decide
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData
from emg.training.trial import TrialRequest, run_trial

GOAL = Objective(scenarios="mean")
ENSEMBLE = quick(
    model="power_mlp",
    norm__kind="running",
    memory__enabled=True,
    align__enabled=True,
    adapt=0.3,
    smooth_ms=100,
    epoch_windows=320,
    split__folds=2,
    split__turned_share=0.5,
    ensemble=[
        {
            "model": "power_lda",
            "fit_windows": 500,
            "norm": {"pooling": 1},
            "steps": [{"kind": "notch", "mains_hz": 50}],
        },
        {"model": "mhcnn", "memory": {"enabled": False}, "adapt": 1},
    ],
)


def test_an_entry_changes_the_keys_that_it_names_but_replaces_the_loss():
    config = quick(norm__kind="running", loss={"kind": "cvar", "trp": {"margin": 0.3}})
    first, second = config.updated({"ensemble": [{"norm": {"pooling": 0.5}, "loss": {"kind": "sbj"}}]}).decoders
    assert first == config
    assert (second.norm.kind, second.norm.pooling, second.lr) == ("running", 0.5, config.lr)
    assert second.loss.kind == "sbj" and not second.loss.model_extra


def test_the_vote_of_kept_predictions_is_what_training_the_ensemble_gives(cohort):
    alone = [last_report(decoder, cohort, objective=GOAL, for_ensemble=True) for decoder in ENSEMBLE.decoders]
    kept = [[session for fold in each.predictions for session in unpacked_predictions(fold)] for each in alone]
    voted = sum((session.outcome(ENSEMBLE.reject, cohort.rest) for session in vote(kept)), Outcome())
    trained = last_report(ENSEMBLE, cohort, objective=GOAL).outcome

    assert len(trained.users) == 9 and len(trained.scenarios) == 4
    assert voted.accuracies(GOAL) == pytest.approx(trained.accuracies(GOAL), abs=2e-3)  # they are kept as float16
    assert voted.delay_ms(ENSEMBLE) == pytest.approx(trained.delay_ms(ENSEMBLE), abs=1)
    assert all(each.outcome.accuracies(GOAL) != pytest.approx(trained.accuracies(GOAL), abs=5e-3) for each in alone)
    assert all(each.decision_ms > 0 for each in alone)


def test_an_ensemble_resumes_from_within_any_decoder(cohort):
    request = TrialRequest(ENSEMBLE.updated({"epochs": 1}), for_ensemble=True)
    reports = list(run_trial(request, cohort))
    assert [report.spent for report in reports] == pytest.approx(np.array([1, 2, 3, 3, 4, 5, 6, 6]) / 6)
    for report in reports[1], reports[5]:
        *_, resumed = run_trial(request, cohort, checkpoint=report.checkpoint)
        assert resumed.outcome == reports[-1].outcome and len(resumed.predictions) == 2


def test_a_tested_ensemble_streams_as_it_was_scored_and_saves_its_state(cohort, tmp_path):
    config = ENSEMBLE.updated({"epochs": 1})
    state = unpacked(last_report(config, cohort, final=True, pictures=True).checkpoint)
    ensemble = Ensemble.restored(state["pipelines"], config, len(cohort.description.classes), cohort.rest)
    assert [len(fold) for fold in ensemble.folds] == [3, 3]

    fold_data = FoldData(cohort, config.decoders[-1], folds_of(cohort, config.split)[0], 0, DistributedContext())
    part = fold_data.part(ensemble, fold_data.fold.test, {"shuffled": 1})
    session, _, scored = next(decide(part.sessions([config]), [config]))

    model, live = Model(state), []
    stream = model.stream()
    for recording in play_order(cohort, session.number, config, 0):
        live += [stream.push(chunk).probabilities for chunk in np.array_split(cohort.samples(recording), 3)]
        stream.save(tmp_path / "wearer.npz")
        stream = model.stream()
        stream.restore(tmp_path / "wearer.npz")
    np.testing.assert_allclose(np.concatenate(live), scored.probabilities, atol=1e-3)
