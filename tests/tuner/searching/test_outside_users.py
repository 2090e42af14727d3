"""How a search tries outside users, turns them down, and says what they gained."""

import numpy as np
import pytest
from fake_search import planned_search
from labs import lab, population

from emg.data.combine import combine
from emg.errors import InputError
from emg.evaluation.outcome import Outcome
from emg.training.messages import Report
from tuner.reporting.page import report_page
from tuner.searching.status import status_of
from tuner.spaces.contrasts import Design
from tuner.spaces.loading import load_space

USERS = np.array([50, 90, 60, 80, 70, 75])


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labs")
    people = population(folder / "people")
    others = [lab(folder / "a", people, (6, 7)), lab(folder / "b", people, (8, 9))]
    return combine(lab(folder / "own", people, (1, 2, 3), (4,), (5,)), others, folder / "both")[0]


def test_auto_searches_outside_users_only_where_there_are_some(both, cohort, caplog, tmp_path):
    assert "outside" not in load_space("auto", cohort, {}).written and "outside" not in caplog.text
    load_space("auto", cohort, {"outside.share": 0.3})
    assert "has no outside users" in caplog.text
    loaded = load_space("auto", both, {})
    assert loaded.space.distributions["outside.cohorts"].values == [None, ["b"], ["a"]]
    baseline, second, *_ = planned_search(tmp_path, both, loaded.written, **dict(loaded.settings)).presets
    assert baseline["outside.share"] > 0
    assert second == {key: value for key, value in baseline.items() if "outside" not in key} | {"outside.share": 0}
    assert {each.key for each in Design(loaded.space, ["outside"]).contrasts} == {
        f"outside.{key}" for key in ("share", "cohorts", "pretrain_windows", "prior_users")
    }
    with pytest.raises(InputError, match=r"outside\.cohorts.*no outside cohort 'c'"):
        load_space("auto", both, {"outside.cohorts": ["c"]})


def test_the_report_names_the_outside_cohorts(both, tmp_path):
    assert "with outside users from a, b" in report_page(planned_search(tmp_path, both, {}, trials=1).folder)


@pytest.mark.parametrize(
    ("gains", "best", "said"), [([-9, 4, -9, 4, 4, -9], 1, "by -"), ([4] * 6, 0, "by +4.0 points")]
)
def test_they_are_turned_down_without_proof_if_they_do_harm(both, tmp_path, gains, best, said):
    space = {"outside": {"share": {"choice": [0, 0.5], "default": 0.5}}}
    plan = planned_search(tmp_path, both, space, trials=2, must_beat_baseline=True)
    for accuracies in (USERS + gains, USERS):
        users = {str(user): [[a, 100 - a], [100 - a, a]] for user, a in enumerate(accuracies.tolist())}
        plan.on_report(plan.next_job(1), Report({}, 1, b"w", Outcome(scenarios={"shuffled": users}), result={}), 0)
    plan.header.state = "finished"
    plan.heartbeat(force=True)
    status = status_of(plan.folder)
    assert status.best == best
    assert any(text.startswith(f"The outside users change the baseline's objective {said}") for text in status.warnings)
