"""Submitting a job, against a stand-in for Ray's client: which node a real one goes through is a matter of chance."""

from types import SimpleNamespace

import pytest
from ray.job_submission import JobStatus

from emg.errors import RunError
from tuner.remote import protocol
from tuner.remote.jobs import Jobs

NEVER_RAN = "Job supervisor actor died: ...\nThe actor never ran - it was cancelled before it started running."


class FailingClient:
    """Each job is pending at the first look, and then fails with the next of the `messages`."""

    def __init__(self, messages):
        self.messages, self.jobs, self.seen = iter(messages), {}, set()

    def get_address(self):
        return "http://127.0.0.1:1"

    def submit_job(self, submission_id, **_):
        self.jobs[submission_id] = next(self.messages)
        return submission_id

    def get_job_info(self, job):
        status = JobStatus.FAILED if job in self.seen else JobStatus.PENDING
        self.seen.add(job)
        return SimpleNamespace(status=status, message=self.jobs[job] if status.is_terminal() else None)

    def get_job_logs(self, job):
        return ""


@pytest.mark.parametrize(
    ("messages", "submitted", "cause"),
    [(["it ran"], 1, "it ran"), ([NEVER_RAN, "it ran"], 2, "it ran"), ([NEVER_RAN] * 9, 3, "The actor never ran")],
)
def test_only_a_job_that_never_ran_is_submitted_again(messages, submitted, cause, monkeypatch):
    client = FailingClient(messages)
    monkeypatch.setattr("ray.job_submission.JobSubmissionClient", lambda *_, **__: client)
    jobs = Jobs(client.get_address())
    job = jobs.submit(protocol.ListNodes(address="auto"), None, is_brief=True)
    assert len(client.jobs) == submitted
    with pytest.raises(RunError, match=f"job {job} failed: {cause}"):
        jobs.wait(job, protocol.Nodes)
