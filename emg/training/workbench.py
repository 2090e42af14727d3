"""One fold made ready: its rows, fitted scaling, training set and validation sessions."""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property

import numpy as np
import torch

from emg.config import Config
from emg.data.splits import Fold, limited
from emg.data.store import DataSet
from emg.data.windows import Selection, Windows, labelled_windows, select
from emg.decoding.alignment import fit_power_model, placements
from emg.decoding.pipeline import Member, Pipeline
from emg.decoding.scoring import Score, Session, score, sessions_of
from emg.errors import InputError
from emg.signal.front import Front, front_of
from emg.signal.scaling import fit_scaling, training_norms
from emg.signal.table import Table
from emg.training.batches import TrainingSet
from emg.training.ranking import user_ranking
from emg.training.team import Team

_tables: dict[tuple[DataSet, str], Table] = {}


def table_for(data: DataSet, front: Front) -> Table:
    """Kept between a process's trials, with the moments that it has summed."""
    key = (data, json.dumps(asdict(front)))
    if key not in _tables:
        if len(_tables) >= 4:
            del _tables[next(iter(_tables))]
        _tables[key] = Table(data, front, torch.get_num_threads())
    return _tables[key]


class Workbench:
    """With `start`, the fitted parts of that pipeline are kept, for fine-tuning."""

    def __init__(
        self, data: DataSet, config: Config, fold: Fold, seed: int, team: Team, start: Pipeline | None = None
    ) -> None:
        self.data, self.config, self.seed, self.team = data, config, seed, team
        front = front_of(config, data)
        if config.split.train_users or config.split.first_reps:
            plain = replace(front, steps=(), features=())
            windows = labelled_windows(
                data, config.window.model_copy(update={"variant": "raw"}), front.grid, fold.train
            )
            windows = select(windows, fold.train, config.window, data.rest)
            fold = limited(data, fold, config.split, user_ranking(table_for(data, plain), windows, config.split))
        self.fold = fold
        front = start.front if start else front.fitted(data, fold.train.spans)
        self.table = table_for(data, front)
        self._labelled = labelled_windows(data, config.window, front.grid, fold.train)

        windows, spans = self.windows(fold.train, "training"), fold.train.spans
        scaling = start.scaling if start else fit_scaling(config.norm, self.table, spans, windows)
        power, worn = None, None
        if start:
            power = start.power
        elif config.align.enabled and self.table.ring:
            power, worn = fit_power_model(self.table, windows, config.align)
        self.pipeline = Pipeline(front, scaling, power, [])
        self.training = TrainingSet(self.table, windows, *training_norms(config.norm, scaling, self.table, spans), worn)

    def windows(self, selection: Selection, purpose: str, every: int = 1) -> Windows:
        windows = select(self._labelled, selection, self.config.window, self.data.rest, every)
        if not len(windows):
            raise InputError(
                f"window: no {purpose} window of {self.config.window.length_ms:g} ms fits in a labelled span. "
                "Shorten window.length_ms."
            )
        return windows

    def validate(self, members: list[Member], configs: Sequence[Config]) -> list[Score]:
        """Score `members`' vote on the validation part, shared among the workers."""
        self.pipeline.members = members
        plain = list(configs) == [self.config]
        sessions = self._sessions if plain else self._prepare(configs)
        bfloat16 = self.team.uses_bfloat16(self.config.precision)
        totals = [Score({}) for _ in configs]
        for scores in self.team.collect(score(sessions, configs, self.config.val_every, bfloat16)):
            for total, part in zip(totals, scores, strict=True):
                total.add(part)
        return totals

    @cached_property
    def _sessions(self) -> list[Session]:
        return self._prepare([self.config])

    def _prepare(self, configs: Sequence[Config]) -> list[Session]:
        assert self.fold.val is not None
        every = self.config.val_every
        windows = self.windows(self.fold.val, "validation", every)
        share = self.team.own(len(np.unique(windows.runs["session"])))
        voters = [(self.pipeline, self.table)]
        return list(sessions_of(voters, windows, configs, self.seed, every, self._turns(), share))

    def _turns(self) -> dict[str, int]:
        """A simulated placement for a share of the users who are ever validated on; the same in every trial."""
        split, parts = self.config.split, self.data.split
        if not self.table.ring:
            return {}
        users = parts.val if split.kind == "users" and split.folds == 1 else parts.train + parts.val
        rng = np.random.default_rng(0)
        chosen = rng.permutation(len(users))[: round(split.turned_share * len(users))]
        return {users[index]: int(rng.integers(1, len(placements(self.data.channels)))) for index in chosen}
