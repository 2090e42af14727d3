"""An error on one of a trial's workers, while the others wait for it."""

import pytest
from running import SMALL_SPACE, run, write_space

BROKEN = {
    "troublemakers:RaisesOnOneWorker": "MemoryError: rank 1 is out of memory",
    "troublemakers:RaisesOnTheFirstWorker": "MemoryError: rank 0 is out of memory",
    "troublemakers:BreaksValidationOnOneWorker": "MemoryError: rank 1 is out of memory in validation",
}


@pytest.mark.slow
def test_the_trial_fails_with_that_reason_and_the_next_one_starts(cohort, tmp_path):
    space = write_space(tmp_path, SMALL_SPACE.replace("{uniform: [0.1, 1.0], default: 0.3}", "0.3"))
    kinds = [*BROKEN, "base"]
    changes = [f"loss.kind={{choice: {kinds}}}", "lr=5e-3", "epochs=1", "search={sampler: grid, trials: 4, retries: 0}"]
    settings = [part for change in changes for part in ("--set", change)]
    found = run("search", space, "--data", cohort.path.parent, "--workers", 2, *settings, cwd=tmp_path)
    outcomes = {trial["params"]["loss.kind"]: (trial["state"], trial["reason"]) for trial in found["trials"]}
    assert outcomes == {kind: ("failed", reason) for kind, reason in BROKEN.items()} | {"base": ("finished", None)}


def test_a_worker_that_cannot_get_the_data_set_says_why(tmp_path, monkeypatch):
    import ray

    from emg.config import Config
    from emg.training.distributed import DistributedContext
    from emg.training.messages import TrialRequest
    from tuner.execution.ray.assignment import Assignment
    from tuner.execution.ray.worker import reports_of
    from tuner.spaces.settings import Resources

    def get_actor(name):
        raise ConnectionError("the driver's node is out of reach")

    monkeypatch.setattr(ray, "get_actor", get_actor)
    assignment = Assignment("key", TrialRequest(Config()), None, str(tmp_path), "0" * 32, Resources(workers=2), "data")
    (failure,) = reports_of(assignment, DistributedContext(rank=1, size=2))
    assert (failure.reason, failure.retryable) == ("ConnectionError: the driver's node is out of reach", True)
