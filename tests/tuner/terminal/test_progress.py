"""The line that says how far a search has come."""

import pytest
from fake_search import fake_search

from tuner.searching.status import status_of
from tuner.terminal.progress import progress_line


@pytest.mark.parametrize(("own_seconds", "left"), [(1, "0m20s"), (90, "1m30s")])
def test_the_time_left_is_at_least_what_the_slowest_running_trial_needs(own_seconds, left, tmp_path):
    status = status_of(fake_search(tmp_path, 3, states=["finished"]))
    running = status.trials[-1].model_copy(update={"state": "running", "spent": 0.5, "seconds": own_seconds})
    now = {"state": "running", "seconds": 100, "planned_trials": 3, "trials": [*status.trials[:-1], running]}
    assert progress_line(status.model_copy(update=now)).endswith(f" | about {left} left")
