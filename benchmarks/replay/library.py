"""The library: varied points of `auto`, cross-validated on each cohort's development users, with their predictions."""

import hashlib
import json
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path

import numpy as np

from benchmarks.measuring import recordings
from emg.config import Config
from emg.data.store import FILE_NAME, DataSet, open_dataset
from emg.evaluation.predictions import Predictions, unpacked_predictions
from emg.readers.preparing.prepare import prepare
from tuner.spaces.document import Params
from tuner.spaces.loading import Loaded, load_space

COHORTS = ("myo-armband", "myo-kanoga", "myo-readings", "synapse", "ninapro-db1")
SECONDS = 180
"""Of the search that the trainings are sized for."""

_SHRINKAGE = "models.power_lda.shrinkage"
_USUAL: Params = {
    "model": "power_mlp",
    _SHRINKAGE: 0.1,
    "memory.enabled": True,
    "memory.repeat_s": 3,
    "norm.prior_s": 10,
    "norm.pooling": 0.5,
    "align.bonus": 0.5,
    "adapt": 0.3,
    "loss.kind": "base",
    "loss.cvar.alpha": 0.5,
    "augment.rotation": 0.5,
    "augment.gain": 0.3,
    "lr": 5e-3,
}
WITHOUT_MEMORY: Params = {"memory.enabled": False, "norm.prior_s": 2, "norm.pooling": 0.3}
_ADAPTATIONS: list[Params] = [  # few, since configs that adapt alike share most of their work
    {},
    {"norm.pooling": 0.9, "align.bonus": 1.5},
    WITHOUT_MEMORY,
    {"norm.pooling": 0.1, "norm.prior_s": 3, "memory.repeat_s": 2},
    {"norm.pooling": 1, "norm.prior_s": 20, "align.bonus": 0.25, "memory.repeat_s": 5},
    {"memory.enabled": False, "norm.prior_s": 15, "norm.pooling": 0.8},
]
_NAMED: list[Params] = [
    {},
    {"model": "power_lda"},
    {"model": "compact_cnn"},
    {"model": "mhcnn"},
    _ADAPTATIONS[1] | {"augment.rotation": 1, "augment.gain": 0.15},
    WITHOUT_MEMORY | {"model": "compact_cnn", "adapt": 0.5},
    {"model": "in_context"},  # a search does not end early until it has tried every model
]
_MODELS = ("power_mlp",) * 3 + ("power_lda",) * 2
_CONVOLUTIONAL = {44: "compact_cnn", 46: "mhcnn"}  # by their place in every 47 drawn points, as they cost far more


def points() -> Iterator[Params]:
    """The library's points, without end: the named ones, then each adaptation in turn with the rest drawn."""
    yield from (_USUAL | named for named in _NAMED)
    rng = np.random.default_rng(0)
    for number in count():
        drawn = {
            _SHRINKAGE: np.exp(rng.uniform(*np.log([0.01, 0.5]))),
            "adapt": np.exp(rng.uniform(*np.log([0.1, 1]))),
            "loss.cvar.alpha": rng.uniform(0.3, 1),
            "augment.rotation": rng.uniform(0, 1.2),
            "augment.gain": rng.uniform(0.1, 0.6),
            "lr": np.exp(rng.uniform(*np.log([2e-3, 1e-2]))),
        }
        chosen = {
            "model": _CONVOLUTIONAL.get(number % 47, _MODELS[number % len(_MODELS)]),
            "loss.kind": str(rng.choice(["base", "base", "base", "cvar", "sbj"])),
        }
        rounded = {key: float(f"{value:.2g}") for key, value in drawn.items()}
        yield _USUAL | _ADAPTATIONS[number % len(_ADAPTATIONS)] | rounded | chosen


@dataclass(frozen=True, eq=False)
class Entry:
    """One point's trial on one cohort."""

    point: Params
    folds: list[list[Predictions]]
    seconds: float
    decision_ms: float

    @property
    def sessions(self) -> list[Predictions]:
        return [session for fold in self.folds for session in fold]


@dataclass(frozen=True)
class Library:
    """One cohort's part of the library, in a `folder` that is outside the repository."""

    folder: Path
    data: DataSet
    auto: Loaded

    @classmethod
    def of(cls, root: Path, cohort: str) -> "Library":
        folder = root / cohort
        if not (folder / FILE_NAME).exists():
            prepare(recordings(cohort), folder, skip_damaged=True)
        data = open_dataset(folder).without_test_users()
        return cls(folder, data, load_space("auto", data, {"split.folds": 3}, {"time": SECONDS}))

    def train(self, size: int) -> None:
        """Train those of the first `size` points that are not stored yet."""
        from emg.training.trial import TrialRequest, run_trial

        for point in islice(points(), size):
            if not (file := self._file(point)).exists():
                config = Config.model_validate(self.auto.space.tree).updated(self._settable(point))
                request, began = (
                    TrialRequest(config, 0, self.auto.settings.goal, for_ensemble=True),
                    time.process_time(),
                )
                *_, last = run_trial(request, self.data)
                folds = {f"fold{index}": np.frombuffer(each, np.uint8) for index, each in enumerate(last.predictions)}
                np.savez(file, costs=[time.process_time() - began, last.decision_ms], **folds)

    def entries(self, size: int) -> list[Entry]:
        found = []
        for point in islice(points(), size):
            with np.load(self._file(point)) as stored:
                folds = [unpacked_predictions(stored[name].tobytes()) for name in stored if name != "costs"]
                found.append(Entry(point, folds, *stored["costs"].tolist()))
        return found

    def _settable(self, point: Params) -> Params:
        """The point with its parts' options as whole sections, since a config has those only for the parts in use."""
        sections = {
            "models": {"mhcnn": {"filters": 16, "width": 64}, "power_lda": {"shrinkage": point[_SHRINKAGE]}},
            "loss": {"kind": point["loss.kind"], "cvar": {"alpha": point["loss.cvar.alpha"]}},
        }
        return {key: value for key, value in point.items() if key.partition(".")[0] not in sections} | sections

    def _file(self, point: Params) -> Path:
        return self.folder / f"{hashlib.sha256(json.dumps(point, sort_keys=True).encode()).hexdigest()[:12]}.npz"
