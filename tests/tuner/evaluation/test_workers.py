"""A test trains with the workers and CPUs of the search that its configs came from."""

import pytest
from fake_search import planned_search
from in_process import carry_out, run_in_process

import tuner
from emg.evaluation.measurements import Pictures
from emg.training.final_test import TestEvaluator as Evaluator
from tuner.evaluation.configs import read_request
from tuner.execution import capacity
from tuner.searching.export import export_best
from tuner.spaces.document import Document
from tuner.store.records import TESTS, Folder

SPACE = {"model": "power_lda", "window": {"stride_ms": 100}, "fit_windows": 500}


@pytest.mark.parametrize(
    ("cores", "flags", "used"), [(6, {}, (2, 3)), (6, {"workers": 1}, (1, 3)), (5, {}, (1, 1))], ids=str
)
def test_an_export_is_tested_as_it_was_searched_or_says_that_it_was_not(
    cores, flags, used, cohort, tmp_path, monkeypatch
):
    run_in_process(monkeypatch)
    monkeypatch.setattr(Evaluator, "_pictures", lambda *_: Pictures())
    monkeypatch.setattr(capacity, "allowed_cores", lambda: cores)
    plan = planned_search(tmp_path, cohort, SPACE, trials=1, workers=2, cpus=3)
    carry_out(plan, cohort)
    (exported,) = export_best(plan.folder, tmp_path / "best", 1).configs
    (result,) = tuner.test(exported.path, cohort.path.parent, name="t", results=tmp_path, **flags)["results"]
    settings = Folder(tmp_path / TESTS / "t").test().settings
    assert (settings.workers, settings.cpus) == used
    assert any("the search with --workers 2 --cpus 3" in each for each in result["warnings"]) == (used != (2, 3))


@pytest.mark.parametrize(
    ("searched", "flags", "workers"), [([2, 2], {}, 2), ([2, 4], {}, 1), ([2], {"gpus": 0.5}, 1), ([None], {}, 1)]
)
def test_the_searches_workers_never_cause_a_refusal(searched, flags, workers, cohort):
    files = [{"config": {}, "origin": {"workers": count}} for count in searched]
    assert read_request(files, cohort, False, Document("test", {"search": flags})).settings.workers == workers
