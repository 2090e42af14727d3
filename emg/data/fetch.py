"""Downloading public recordings by name, at a pinned commit."""

import hashlib
import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from emg.errors import InputError, RunError, did_you_mean
from emg.files import scratch_beside


@dataclass(frozen=True)
class Cohort:
    """A public data set. One without a commit has to be downloaded by hand."""

    url: str
    licence: str
    citation: str
    commit: str | None = None
    recordings: str = ""
    """A regular expression for the paths to keep. The licence file is kept too."""
    digest: str | None = None
    """`content_digest` of the recordings."""
    users: int = 0
    gestures: tuple[str, ...] = ()
    device: str = ""


_NO_RECORDINGS = hashlib.sha256().hexdigest()
_MYO = "Myo armband, 8 channels at 200 Hz"
_WRIST = ("rest", "flexion", "extension", "radial deviation", "ulnar deviation")
COHORTS = {
    "myo-armband": Cohort(
        "https://github.com/UlysseCoteAllard/MyoArmbandDataset",
        "GPL-3.0",
        "Côté-Allard et al., IEEE TNSRE 27(4), 2019",
        "4de3efef85356fbf565d96a150f386d99165cfee",
        r"(PreTrainingDataset/[^/]+/training0|EvaluationDataset/[^/]+/(training0|Test[01]))/classe_\d+\.dat",
        "ad90016bbc35a6fd252fb5b275c6b80fdb22410d7ea35fdc6395e0f149a9f502",
        users=40,
        gestures=(*_WRIST, "hand close", "hand open"),
        device=_MYO,
    ),
    "myo-kanoga": Cohort(
        "https://github.com/Suguru55/SS-STM_for_MyoDatasets",
        "Apache-2.0",
        "Kanoga et al., Biomedical Signal Processing and Control, 2021",
        "25c3b2c96fb85705dce483e3513124c1f17f2c17",
        r"data/sub\d+/M[1-8]T\d\.csv",
        users=25,
        gestures=(*_WRIST, "pronation", "supination", "hand close"),
        device=_MYO,
    ),
    "myo-readings": Cohort(
        "https://github.com/aljazfrancic/myo-readings-dataset",
        "MIT",
        "Aljaž Frančič and contributors, myo-readings-dataset",
        "2630b1dd8b83b2fa386f06d536f64254ad541ac5",
        r"_readings_right_hand/[^/]+/\d+\.txt",
        users=38,
        gestures=(*_WRIST, "pronation", "supination", "fist"),
        device=_MYO,
    ),
    "epn612": Cohort(
        "https://zenodo.org/records/4421500",
        "see the download page",
        "Benalcázar et al., EMG-EPN-612, Escuela Politécnica Nacional, Zenodo record 4421500",
        users=612,
        gestures=("noGesture", "fist", "waveIn", "waveOut", "open", "pinch"),
        device=_MYO,
    ),
    "ninapro-db1": Cohort(
        "https://ninapro.hevs.ch",
        "see the download page",
        "Atzori et al., IEEE TNSRE 23(1), 2015",
        users=27,
        gestures=("rest", "52 numbered movements"),
        device="10 electrodes that give an envelope at 100 Hz",
    ),
}


def find_cohort(name: str) -> Cohort:
    if name not in COHORTS:
        raise InputError(f"unknown data set '{name}'. {did_you_mean(name, COHORTS)}")
    return COHORTS[name]


def fetch(cohort: Cohort, out: Path, mirror: str | None = None) -> None:
    """Put the recordings into `out`, which appears only once they are verified.

    If it has them already, they are only checked: against the pinned digest, or else against a new download.
    """
    if cohort.commit is None:
        raise InputError(f"This data set has to be downloaded by hand, from {cohort.url}.")
    in_use = InputError(f"{out}: is not empty, and does not hold just these recordings. Name a new folder with --out.")
    held = None
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        held = content_digest(out, cohort.recordings)
        if held == cohort.digest:
            return
        if cohort.digest or held == _NO_RECORDINGS:
            raise in_use
    if shutil.which("git") is None:
        raise RunError(f"git is needed to fetch. Install it, or download {cohort.url} at {cohort.commit}.")
    url = str(Path(mirror).resolve()) if mirror and Path(mirror).exists() else mirror or cohort.url
    out = out.resolve()
    with scratch_beside(out) as scratch:
        tree = scratch / "files"
        tree.mkdir(parents=True)
        _git(tree, "init", "--quiet", "--template=")
        # Git names every object by the hash of its content, so what arrives under this id is the commit.
        _git(tree, "fetch", "--quiet", "--depth=1", "--no-tags", "--", url, cohort.commit)
        paths = _git(tree, "ls-tree", "-r", "-z", "--name-only", cohort.commit).split("\0")
        kept = [path for path in paths if re.fullmatch(cohort.recordings, path)]
        if not kept:
            raise RunError(f"{url}: commit {cohort.commit} holds none of the recordings.")
        kept += [path for path in paths if re.fullmatch(r"LICEN[CS]E(\.\w+)?", path)]
        listed = ("--pathspec-from-file=-", "--pathspec-file-nul")
        _git(tree, "checkout", "--quiet", cohort.commit, *listed, feed="\0".join(kept))
        found = content_digest(tree, cohort.recordings)
        if cohort.digest and found != cohort.digest:
            raise RunError(f"{url}: the recordings' digest is {found}, not {cohort.digest}. Nothing was kept.")
        if held == found:
            return
        if held:
            raise in_use
        if out.exists():
            out.rmdir()
        tree.replace(out)


def content_digest(folder: Path, recordings: str) -> str:
    """SHA-256 over the path and content of each file in `folder` that fits `recordings`."""
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*")):
        if re.fullmatch(recordings, name):
            digest.update(name.encode() + b"\0" + hashlib.sha256((folder / name).read_bytes()).digest())
    return digest.hexdigest()


def _git(tree: Path, *arguments: str, feed: str = "") -> str:
    """Run git on a repository beside `tree`, with nothing that would alter a file or ask a question."""
    settings = ("core.autocrlf=false", "core.eol=lf", "core.symlinks=false", f"core.hooksPath={os.devnull}")
    command = [
        "git",
        "--literal-pathspecs",
        *(part for item in settings for part in ("-c", item)),
        *arguments,
    ]
    repository = tree.with_name("git")
    places = {"GIT_DIR": repository, "GIT_WORK_TREE": tree, "GIT_INDEX_FILE": repository / "index"}
    environment = os.environ | {name: str(path) for name, path in places.items()} | {"GIT_TERMINAL_PROMPT": "0"}
    done = subprocess.run(
        command,
        cwd=tree,
        env=environment,
        input=feed,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    if done.returncode:
        raise RunError(f"git {arguments[0]} failed: {done.stderr.strip()}")
    return done.stdout
