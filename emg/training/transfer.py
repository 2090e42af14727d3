"""Scoring a saved model on a data set that it was not trained on."""

import tempfile
from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from emg.data.gestures import matched_gestures
from emg.data.reconcile import Profile, Reconciliation, ratio_of_rates, reconcile, unscaled
from emg.data.recording import Description, Split
from emg.data.splits import Fold
from emg.data.store import Contents, DataSet, write_contents
from emg.data.windows import Selection
from emg.decoding.model import Model, ModelFile
from emg.errors import InputError
from emg.evaluation.measurements import Measurements
from emg.training.distributed import DistributedContext
from emg.training.final_test import TestEvaluator
from emg.training.fold_data import FittedFold


def description_of(model: ModelFile) -> Description:
    return Description(**model["data"])


def reconciled(model: ModelFile, profile: Profile | None, data: DataSet) -> Reconciliation:
    """How to make `data` like the model's own. Without the `profile` of that, only gestures and rate are matched."""
    own, about, place = description_of(model), data.description, data.path.parent
    channels = model["pipelines"][0]["front"]["channels"]
    if (own.kind, channels) != (about.kind, data.channels):
        raise InputError(
            f"{place}: has {data.channels} channels of {about.kind}, and the model takes {channels} of {own.kind}. "
            "If some are the same electrodes, choose those with `data prepare --channel`."
        )
    if profile:
        return reconcile(own, profile, data, data.split.train or data.users)
    gestures = matched_gestures(own, about)
    if len(set(gestures.values())) < 2:
        raise InputError(
            f"{place}: fewer than two of its gestures match the model's ({', '.join(own.classes)}). "
            "Name them alike with `data prepare --rename OLD=NEW`."
        )
    ratio = ratio_of_rates(own, about) if own.kind == "signal" else Fraction(1)
    return unscaled(gestures, ratio, channels)


def score_model(
    model: ModelFile,
    data: DataSet,
    change: Reconciliation,
    people: Collection[str],
    pictures: bool = True,
    calibrate: Sequence[int] = (),
) -> Measurements:
    """The test of the model on these users and background `people` of `data`, after the `change`. Nothing is fitted."""
    own = description_of(model)
    labelled = _contents(own, data, change, people)
    if labelled is None:
        raise InputError(f"{data.path.parent}: none of the users to score makes a gesture that the model knows.")
    background = _contents(own, data.background, change, people) if data.background else None
    with tempfile.TemporaryDirectory(prefix="emg-") as scratch:
        loaded, changed = Model(model), write_contents(Path(scratch), labelled, background)
        config, ensemble = loaded._config, loaded._ensemble
        last = ensemble.folds[-1][-1]
        fold = FittedFold(changed, config.decoders[-1], _everyone(changed), 0, DistributedContext(), last)
        return TestEvaluator(fold, config, ensemble, pictures=pictures, calibrate=calibrate).evaluate()


def _contents(own: Description, data: DataSet, change: Reconciliation, people: Collection[str]) -> Contents | None:
    kept = [each for each in data.in_full() if each.user in people and change.spans(each.spans)]
    if not kept:
        return None
    split = Split((), (), tuple(dict.fromkeys(each.user for each in kept)))
    shape = (sum(change.length(len(each.signal)) for each in kept), data.channels)
    return Contents(replace(own, notes=()), split, change.recordings(kept), shape, np.dtype("<f4"))


def _everyone(data: DataSet) -> Fold:
    """The training part only gives the `standard` variant the level of rest, by which it labels windows."""
    spans = Selection(np.ones(len(data.spans), bool))
    return Fold(spans, None, spans, _everyone(data.background) if data.background else None)
