"""The messages between a submitting machine and a cluster's head.

A request travels in a Ray job's command line, and its answers come back in the job's log. Ray keeps
both, so no message may hold a secret.
"""

import base64
import json
import zlib
from typing import Annotated, Literal, TypeVar

from pydantic import BaseModel, Field, TypeAdapter

from emg.errors import InputError, RunError
from tuner.doctor.findings import DoctorReport
from tuner.spaces.document import Params
from tuner.store.records import Edit, FinalTest, Search

_ANSWER_MARK = "emg-tune-answer:"
CHUNK_FILE = "chunk"


class FolderRequest(BaseModel):
    """A request about one search or final test."""

    folder: str
    """Its path within the head's results folder."""
    tracking_uri: str | None = None
    """The submitter's MLflow server, to be used if the head names none."""
    credentials_ticket: str | None = None
    """The `Ticket` for that server's credentials."""


class Greet(FolderRequest):
    """Ask what the head has already. The answer is a `Greeting`."""

    do: Literal["greet"] = "greet"
    fingerprint: str


class Start(FolderRequest):
    """Record new work and run it. The answers are `Progress`."""

    do: Literal["start"] = "start"
    header: Search | FinalTest


class Diagnose(FolderRequest):
    """Run the doctor's checks on the cluster at `address`. The answer is `Diagnosed`."""

    do: Literal["diagnose"] = "diagnose"
    address: str
    storage: str | None = None
    results: str | None = None
    """The results folder to check, if it is not the head's."""


class Changes(BaseModel):
    """Those of the `ResumeChanges` that bear on a head."""

    trials: int | None = None
    time: str | float | None = None
    edit: Edit | None = None
    retry_failed: bool = False


class Resume(FolderRequest):
    """Go on with a search or a test. The answers are `Progress`."""

    do: Literal["resume"] = "resume"
    changes: Changes


class RecordsRequest(FolderRequest):
    """A request that is answered with the `Records` that the submitter's copy lacks."""

    known: list[str] = []
    """The digests of what the copy holds."""


class Stop(RecordsRequest):
    """Stop a search or a test, or prune one trial."""

    do: Literal["stop"] = "stop"
    trial: int | None = None


class Add(RecordsRequest):
    """Queue a config in a search."""

    do: Literal["add"] = "add"
    values: Params


class Fetch(RecordsRequest):
    """Ask for a folder's records."""

    do: Literal["fetch"] = "fetch"
    follow: bool = False
    """Go on answering with further changes, until an answer is marked as the last."""


class Sync(RecordsRequest):
    """Have the head send ended work to its own MLflow store."""

    do: Literal["sync"] = "sync"


class HandOver(BaseModel):
    """Keep the credentials in the job's working folder for one later job. The answer is a `Ticket`."""

    do: Literal["handover"] = "handover"


class Put(BaseModel):
    """Append a piece to a data set's file. The piece travels as `CHUNK_FILE` in the job's working folder."""

    do: Literal["put"] = "put"
    fingerprint: str
    size: int
    """Of the whole file, in bytes."""
    upload: str
    """Tells this upload from another of the same data set."""


class ListNodes(BaseModel):
    """Ask for the `Nodes` of the cluster at `address`."""

    do: Literal["nodes"] = "nodes"
    address: str


Request = Greet | Start | Resume | Stop | Add | Fetch | Sync | HandOver | Put | ListNodes | Diagnose


class Answer(BaseModel):
    """An answer that only says that the request was carried out."""


class Greeting(Answer):
    installed: dict[str, str]
    """The versions of the head's Python and packages."""
    has_data: bool
    in_use: bool
    """Whether the head has a folder of that name."""
    own_store: str | None = None
    """The MLflow store that the head names, unless that is the submitter's server."""


class Ticket(Answer):
    ticket: str


class Progress(Answer):
    """Sent once when the work runs, and again when it has ended."""

    ended: bool


class Records(Answer):
    state: str
    files: dict[str, str]
    """Each changed file's path within the folder, and its content in Base64."""
    log: list[str] = []
    """The digests of the blocks that make up the end of the log."""
    log_blocks: dict[str, str] = {}
    """The new ones among those blocks, in Base64."""
    tracking_problem: str | None = None
    """Why MLflow does not take the records from the head."""
    last: bool = True
    """Whether the job gives no further answer."""


class Nodes(Answer):
    nodes: list[dict[str, float]]


class Diagnosed(Answer):
    diagnosis: DoctorReport


class Refusal(Answer):
    """Takes the place of any other answer when the request fails."""

    error: str
    bad_input: bool


Expected = TypeVar("Expected", bound=Answer)


def encoded(message: Request | Answer) -> str:
    """The message as one word that is safe in a command line."""
    text = json.dumps(message.model_dump(), default=str)  # pydantic's own JSON would turn infinity into null
    return base64.urlsafe_b64encode(zlib.compress(text.encode())).decode()


def decoded_request(word: str) -> Request:
    return TypeAdapter(Annotated[Request, Field(discriminator="do")]).validate_python(json.loads(_json_text(word)))


def print_answer(answer: Answer) -> int:
    """Put the answer in the job's log, and return how many bytes it takes there."""
    line = f"\n{_ANSWER_MARK}{encoded(answer)}"
    print(line, flush=True)
    return len(line)


def answers(log: str, expected: type[Expected], skip: int = 0) -> list[Expected]:
    """The complete answers in a job's log, but for the first `skip`. A refusal is raised as an error."""
    lines = [line for line in log.splitlines(keepends=True) if line.startswith(_ANSWER_MARK) and line.endswith("\n")]
    found = []
    for line in lines[skip:]:
        content = json.loads(_json_text(line.removeprefix(_ANSWER_MARK).strip()))
        if "error" in content:
            refusal = Refusal.model_validate(content)
            raise (InputError if refusal.bad_input else RunError)(refusal.error)
        found.append(expected.model_validate(content))
    return found


def last_answer(log: str, expected: type[Expected]) -> Expected | None:
    """The last complete answer in a job's log, if there is one."""
    found = answers(log, expected)
    return found[-1] if found else None


def _json_text(word: str) -> bytes:
    return zlib.decompress(base64.urlsafe_b64decode(word))
