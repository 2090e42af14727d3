"""What the race's two peers share: their arguments, the space of race.yaml, and their log of epochs."""

import argparse
import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

from emg.config import Config
from tuner.spaces.document import read_document
from tuner.spaces.loading import parse_overrides
from tuner.spaces.settings import Settings
from tuner.spaces.space import Space

SPACE = Space.of(read_document(Path(__file__).with_name("race.yaml")).tree["config"], ring=True)
DEFAULTS = {key: distribution.default for key, distribution in SPACE.distributions.items()}
STARTUP_TRIALS, REDUCTION = Settings().startup_trials, int(Settings().reduction)  # as in emg-tune's own search


class Epoch(TypedDict):
    """One epoch of any racer."""

    time: float
    params: dict[str, Any]
    number: int
    objective: float
    pruned: bool
    """The trial was pruned after it. Stock's workers are not told, so they always say no."""


@dataclass(frozen=True)
class Job:
    """What all trials of a peer's search share."""

    data: str
    seed: int
    seconds: float
    trials: int
    at_once: int
    overrides: dict[str, Any]
    scratch: str

    @classmethod
    def from_command_line(cls, scratch: str) -> "Job":
        parser = argparse.ArgumentParser()
        parser.add_argument("data")
        parser.add_argument("--seed", type=int, default=0)
        parser.add_argument("--seconds", type=float, required=True)
        parser.add_argument("--trials", type=int, default=10_000)
        parser.add_argument("--at-once", type=int, default=1)
        parser.add_argument("--set", action="append", default=[], help="key=value, as for `emg-tune search`")
        parser.add_argument("--json", action="store_true", help="The output is always JSON.")
        given = parser.parse_args()
        overrides = parse_overrides(given.set)
        return cls(given.data, given.seed, given.seconds, given.trials, given.at_once, overrides, scratch)

    def config(self, params: dict[str, Any]) -> Config:
        return config_of(params).updated(self.overrides)

    def log(self, params: dict[str, Any], number: int, objective: float, pruned: bool = False) -> None:
        epoch = Epoch(time=time.time(), params=params, number=number, objective=objective, pruned=pruned)
        with Path(self.scratch, "epochs.jsonl").open("a") as log:
            log.write(json.dumps(epoch) + "\n")

    def print_log(self) -> None:
        file = Path(self.scratch, "epochs.jsonl")
        lines = file.read_text().splitlines() if file.exists() else []
        print("\n" + json.dumps([json.loads(line) for line in lines]))


def config_of(params: dict[str, Any]) -> Config:
    return Config.model_validate(SPACE.filled(params))
