"""Sends requests to a cluster's head, each as a Ray job that brings this machine's emg-tune along."""

import os
import secrets
import ssl
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Generic

from emg.errors import InputError, RunError
from emg.importing import child_environment
from tuner.execution.addresses import cluster_token
from tuner.execution.ray.internals import quieten_job_uploads
from tuner.execution.ray.runtime import TOKEN_HELP
from tuner.execution.user_modules import own_packages
from tuner.proxies import bypass_proxy_on_loopback
from tuner.remote.protocol import Diagnose, Expected, FolderRequest, ListNodes, Request, answers, encoded, last_answer
from tuner.remote.requirements import check_head, inventory_in

_BRIEF = "emg-tune-brief-"  # begins the id of a brief job
_MOST_SUBMISSIONS = 3
_SETTLING_MS = 10_000  # Ray lists a job anew, as failed, if it is deleted before Ray's monitor has seen it end


@dataclass(frozen=True)
class JobState(Generic[Expected]):
    """A job's answers, and whether its process has ended."""

    answers: list[Expected]
    ended: bool


class Jobs:
    """A client of one cluster's Jobs API."""

    def __init__(self, address: str) -> None:
        self.address = address
        from ray.job_submission import JobSubmissionClient

        quieten_job_uploads()
        bypass_proxy_on_loopback()
        # These variables would override the address that the user gave.
        hidden = {
            name: os.environ.pop(name) for name in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS") if name in os.environ
        }
        headers = _authorization()
        try:
            with self._explained():
                self._client = JobSubmissionClient(address, headers=headers)
        finally:
            os.environ.update(hidden)
        self.address = self._client.get_address()

    def submit(self, request: Request, environment: dict[str, Any] | None, is_brief: bool = False) -> str:
        """Start a job for `request` in the given Ray runtime environment, and return the job's id.

        Ray 2.56 may start it through a node that has just died. It then never runs, so it is safe to submit again.
        """
        folder = request.folder if isinstance(request, FolderRequest) else ""
        with self._explained():
            for _ in range(_MOST_SUBMISSIONS):
                brief_id = f"{_BRIEF}{secrets.token_hex(8)}" if is_brief else None
                job: str = self._client.submit_job(
                    entrypoint=f"python -P -m tuner.remote.agent {encoded(request)} {brief_id or ''}".strip(),
                    submission_id=brief_id,
                    runtime_env=own_packages() | (environment or {}),
                    metadata={"emg-tune": f"{request.do} {folder}"},
                )
                while (info := self._client.get_job_info(job)).status == "PENDING":
                    time.sleep(0.1)
                if "The actor never ran" not in (info.message or ""):
                    break
        return job

    @contextmanager
    def brief_job(self, request: Request, environment: dict[str, Any] | None = None) -> Iterator[str]:
        """Like `submit`, but on leaving the block the job is stopped, upon which it deletes its log."""
        job = self.submit(request, environment, is_brief=True)
        try:
            yield job
        finally:
            with suppress(InputError, RunError), self._explained():  # if the head is out of reach, it ends by itself
                self._client.stop_job(job)
                self._delete_earlier_brief_jobs()

    def poll(self, job: str, expected: type[Expected], skip: int = 0) -> JobState[Expected]:
        """The job's state, with its answers but for the first `skip`."""
        with self._explained():
            info = self._client.get_job_info(job)
            log = self._client.get_job_logs(job)
        found = answers(log, expected, skip)
        if info.status.is_terminal() and not found and not skip:
            cause = (log.strip() or info.message or "no output").splitlines()[-1]
            if "Traceback" in log or "Unknown option" in log:  # the second from a Python that is too old for `-P`
                self._check_head()
            raise RunError(f"{self.address}: job {job} failed: {cause}")
        return JobState(found, info.status.is_terminal())

    def has_ended(self, job: str) -> bool:
        with self._explained():
            return self._client.get_job_status(job).is_terminal()

    def wait(self, job: str, expected: type[Expected]) -> Expected:
        """The job's latest answer, as soon as it has given one."""
        while not (found := self.poll(job, expected).answers):
            time.sleep(0.2)
        return found[-1]

    def ask(self, request: Request, expected: type[Expected], environment: dict[str, Any] | None = None) -> Expected:
        """The answer to a request, from a brief job."""
        with self.brief_job(request, environment) as job:
            return self.wait(job, expected)

    def _check_head(self) -> None:
        """Refuse a head on which the agent cannot even start, if its Python or a library is the reason."""
        with self._explained():
            job = self._client.submit_job(
                entrypoint="python -m tuner.remote.inventory",
                submission_id=f"{_BRIEF}{secrets.token_hex(8)}",
                runtime_env=own_packages(),
                metadata={"emg-tune": "inventory"},
            )
            while not self._client.get_job_status(job).is_terminal():
                time.sleep(0.2)
            on_head = inventory_in(self._client.get_job_logs(job))
        if on_head:
            check_head(self.address, on_head)

    def _delete_earlier_brief_jobs(self) -> None:
        brief = [job for job in self._client.list_jobs() if (job.submission_id or "").startswith(_BRIEF)]
        now_on_head = max((job.start_time or 0 for job in brief), default=0)
        for job in brief:
            if job.end_time and job.end_time < now_on_head - _SETTLING_MS:
                self._client.delete_job(job.submission_id)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn the client's errors into messages for users."""
        try:
            yield
        except Exception as error:
            text = f"{type(error).__name__}: {error} {error.__cause__ or ''}"
            if failure := _tls_failure(error):
                raise InputError(f"{self.address}: {failure}") from None
            if any(sign in text for sign in ("Authentication", "Unauthorized", "Forbidden")):
                raise InputError(f"{self.address}: the cluster's token is missing or wrong. {TOKEN_HELP}") from None
            if "invalid path" in text and "TLS CA" in text:
                raise InputError(f"REQUESTS_CA_BUNDLE or CURL_CA_BUNDLE: {error}") from None
            if isinstance(error, OSError):
                raise InputError(
                    f"{self.address}: no Ray Jobs server answers there. It is the head's dashboard address, "
                    "such as http://127.0.0.1:8265."
                ) from None
            raise RunError(f"{self.address}: {text.splitlines()[0]}") from error


def _authorization() -> dict[str, str]:
    """The header with any token that this machine has, unless the user has chosen Ray's mode of authentication.

    Left alone, Ray 2.56 sends no token even to a cluster that wants one, and 2.61 demands one even for an open cluster.
    """
    if os.environ.get("RAY_AUTH_MODE"):
        return {}
    token = cluster_token()
    return {"Authorization": f"Bearer {token}" if token else ""}


def _tls_failure(error: BaseException | None) -> str | None:
    """What went wrong with TLS, if that is behind the error. Ray's client calls it a failure to connect."""
    while error and not isinstance(error, ssl.SSLError):
        wrapped = (each for each in error.args if isinstance(each, BaseException))  # as urllib3 passes them on
        error = error.__cause__ or error.__context__ or next(wrapped, None)
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({error.verify_message.rstrip('.')}). Use the host name that it was made "
            "for, and if your institution signed it, set REQUESTS_CA_BUNDLE to a file with the signer's certificate."
        )
    if isinstance(error, ssl.SSLError):
        return f"no TLS connection could be made ({error.reason}). If the server has no TLS, write http://."
    return None


def ask_here(request: ListNodes | Diagnose, expected: type[Expected], aim: str) -> Expected:
    """The answer of an agent on this node, in a process of its own so that Ray's output stays out of the command's."""
    command = [sys.executable, "-m", "tuner.remote.agent", encoded(request)]
    done = subprocess.run(command, capture_output=True, text=True, env=child_environment())
    if (answer := last_answer(done.stdout, expected)) is None:
        last_line = done.stderr.strip().rpartition("\n")[2]
        raise RunError(f"{request.address}: could not {aim} the cluster's nodes: {last_line}")
    return answer
