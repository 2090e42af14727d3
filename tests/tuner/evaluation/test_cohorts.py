"""Tests of a combined data set, with real trainings that run here without Ray."""

import pytest
import yaml
from in_process import run_in_process
from labs import lab, population

import tuner
from emg.data.combine import combine
from emg.evaluation.measurements import Pictures
from emg.training.final_test import TestEvaluator as Evaluator


@pytest.fixture
def labs(tmp_path, monkeypatch):
    run_in_process(monkeypatch)
    monkeypatch.setattr(Evaluator, "_pictures", lambda *_: Pictures())
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lda.yaml").write_text(yaml.safe_dump({"config": {"model": "power_lda", "window": {"stride_ms": 50}}}))
    people = population(tmp_path / "people")
    return lab(tmp_path / "own", people, (1, 2), (3,), (4, 5)), lab(tmp_path / "myo-kanoga", people, (6, 7), (), (8,))


def test_peers_are_scored_per_cohort_too(labs):
    combine(labs[0], labs[1:], "both", equal=True)
    (result,) = tuner.test("lda.yaml", "both", progress=False)["results"]
    users = result["users"]
    assert result["cohorts"]["own"]["mean"] == pytest.approx((users["own/4"] + users["own/5"]) / 2)
    assert result["cohorts"]["myo-kanoga"]["mean"] == users["myo-kanoga/8"]
