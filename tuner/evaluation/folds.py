"""A test in folds, which scores everyone: what each fold trains, and how the folds become one result."""

from functools import reduce

from emg.data.held_out import holding_out
from emg.data.names import some
from emg.data.store import DataSet
from emg.evaluation.measurements import Measurements
from tuner.formatting.words import counted, percent
from tuner.spaces.document import Document, notes_once
from tuner.spaces.loading import Loaded, Source, load_space
from tuner.spaces.space import Space
from tuner.spaces.tailoring import keys_to_size
from tuner.store.records import FinalTest, Scores, Tested, TrialRecord


def is_space(file: Document) -> bool:
    """Whether a file leaves values open, to be searched or to be fitted to the data."""
    return bool(keys_to_size(file) or Space.of(file.tree["config"], True, file).distributions)


def spaces_by_fold(
    space: Source, data: DataSet, folds: list[list[str]], flags: Document, time: str | float | None
) -> list[Loaded]:
    """The space as each fold's search would have it, so fitted to the data without those whom the fold scores."""
    overrides = {f"search.{key}": value for key, value in flags.tree["search"].items()}
    with notes_once():
        return [load_space(space, holding_out(data, users), overrides, {"time": time}) for users in folds]


def joined_folds(trainings: list[TrialRecord]) -> TrialRecord:
    """The record of one seed's first fold, with the measurements of all its folds."""
    if len(trainings) == 1:
        return trainings[0]
    measured = reduce(Measurements.joined, [training.test for training in trainings if training.test])
    ended = max(training.ended or 0 for training in trainings)
    return trainings[0].model_copy(update={"test": measured, "ended": ended})


def guides(test: FinalTest, tested: Tested) -> list[str]:
    """The users who count in a test in folds although the config's search saw them. None of them chose a baseline."""
    return tested.seen if test.folds and tested.given else []


def guide_warnings(test: FinalTest, tested: Tested, accuracies: dict[str, float]) -> list[str]:
    guided = [user for user in guides(test, tested) if user in accuracies]
    if not guided:
        return []
    others = [accuracy for user, accuracy in accuracies.items() if user not in guided]
    warning = f"{counted(len(guided), 'user')} guided the search of {tested.label}, which may flatter their scores: "
    warning += f"{some(guided)}."
    if others:
        warning += f" On the other {len(others)}, its objective is "
        warning += f"{percent(Scores.of(others, tested.objective).objective)}."
    return [warning]
