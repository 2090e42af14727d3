"""The columns of a leaderboard that tell its trials apart."""

from collections.abc import Mapping
from dataclasses import dataclass

from tuner.formatting.words import shortened
from tuner.spaces.distribution import label, shown
from tuner.spaces.document import Params
from tuner.spaces.steps_in_words import is_steps
from tuner.store.records import BASELINE

_UNUSED = "–"


@dataclass(frozen=True)
class SettingColumn:
    """One setting's value in each trial, by the trial's id."""

    key: str
    texts: dict[int, str]
    """Short, but never so short that two choices look the same. Signal steps are given whole."""
    changed: set[int]
    """The trials whose value is not the baseline's."""


def setting_columns(trials: Mapping[int, Params]) -> list[SettingColumn]:
    """A column for each setting that differs between these trials, or that only some of them use."""
    columns = []
    for key in dict.fromkeys(key for _, params in sorted(trials.items()) for key in params):
        values = {number: params[key] for number, params in trials.items() if key in params}
        labels = {number: label(value) for number, value in values.items()}
        if len(values) == len(trials) and len(set(labels.values())) == 1:
            continue
        whole = {number: shown(value) for number, value in values.items()}
        short = {number: text if is_steps(values[number]) else shortened(text) for number, text in whole.items()}
        texts = short if len(set(short.values())) == len(set(whole.values())) else whole
        changed = {number for number in labels if labels[number] != labels.get(BASELINE)}
        columns.append(SettingColumn(key, dict.fromkeys(trials, _UNUSED) | texts, changed))
    return columns
