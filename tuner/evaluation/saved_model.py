"""A test that trains nothing: a saved model, scored on everyone in a data set whom it never saw, or on its wearer."""

import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from emg.config import Config, SplitConfig
from emg.data.marks import signal_marks
from emg.data.names import some
from emg.data.people import Roster, named_id, public_ids, recognised
from emg.data.reconcile import Profile, Reconciliation
from emg.data.ring import placement_text, placements
from emg.data.store import DataSet
from emg.decoding.model import ModelFile, load_model
from emg.decoding.pipeline import unpacked
from emg.errors import InputError
from emg.training.lineage import lineage_of
from emg.training.transfer import description_of, reconciled, score_model
from tuner.evaluation.settings import goal_and_origin
from tuner.evaluation.strangers import data_as_recorded, earlier_roster, namesake_warnings, searched_rosters
from tuner.evaluation.wearer import wearer_of, without_calibration_spans
from tuner.spaces.config_file import complete
from tuner.spaces.document import Document
from tuner.spaces.settings import Settings
from tuner.spaces.validation import validated
from tuner.store.provenance import data_record, versions
from tuner.store.records import FinalTest, Folder, Tested, TrialRecord


@dataclass(frozen=True)
class ModelTest:
    """A saved model, and how it meets a data set."""

    model: ModelFile
    data: DataSet
    change: Reconciliation
    strangers: list[str]
    """The users and background people whom it never saw."""
    tested: Tested
    notes: list[str]
    calibrate: list[int]

    def run(self, folder: Folder, openings: int) -> None:
        """Score the model in this process, and record that as a finished test."""
        began, own, versus = time.time(), description_of(self.model), self._with_baseline()
        trials = [self._scored(index, model) for index, (_, model) in enumerate(versus)]
        gestures = {"classes": list(own.classes), "rest": own.classes.index(own.rest) if own.rest else None}
        header = FinalTest(
            name=folder.path.name,
            state="finished",
            seconds=time.time() - began,
            data=data_record(self.data).model_copy(update=gestures),
            settings=Settings(),
            versions=versions(),
            configs=[tested for tested, _ in versus],
            calibrate=self.calibrate,
            seeds=1,
            openings=openings,
            notes=self.notes,
        )
        for trial in trials:
            folder.save_trial(trial)
        folder.save_header(header)

    def _with_baseline(self) -> list[tuple[Tested, ModelFile]]:
        """What is scored: the model and, if it is calibrated, the model that it was made from."""
        if not self.tested.is_calibrated:
            return [(self.tested, self.model)]
        before = self.tested.model_copy(update={"label": "not calibrated", "given": False, "is_calibrated": False})
        plain = cast(ModelFile, {key: part for key, part in self.model.items() if key != "calibration"})
        return [(self.tested.model_copy(update={"baseline": 1}), self.model), (before, plain)]

    def _scored(self, index: int, model: ModelFile) -> TrialRecord:
        trial = TrialRecord(id=index, state="finished", config=self.tested.config, seed=0, tested_config=index, spent=1)
        pictures = not self.tested.is_calibrated  # they would show the model without its calibration
        trial.test = score_model(model, self.data, self.change, self.strangers, pictures, self.calibrate)
        trial.ended = time.time()
        return trial


def model_test(path: Path, data: DataSet, flags: Document, calibrate: list[int], wearer: str | None) -> ModelTest:
    """Read the model, and check that it can be scored on `data`. `flags` may set the objective."""
    load_model(path)  # refuses any other file
    model = unpacked(path.read_bytes())
    is_calibrated = "calibration" in model
    if is_calibrated and calibrate:
        raise InputError(f"--calibrate: {path} is calibrated already. Test it as it is, or the model it was made from.")
    if wearer is not None and not is_calibrated:
        raise InputError(f"--wearer: {path} is not calibrated, so it is scored on everyone whom it never saw.")
    validated(Settings, flags.tree["search"], flags, "search")
    lineage = model.get("lineage") or {}
    if "rosters" not in lineage:
        lineage = _earlier_lineage(path, model, data)
    seen = recognised(data, lineage["rosters"])
    strangers = [user for part in (data, data.background) if part for user in part.users if user not in seen]
    if not set(strangers).intersection(data.users):
        raise InputError(f"{data.path.parent}: holds nobody whom {path} or its search has not seen.")

    if is_calibrated:
        strangers = [wearer_of(path, data, strangers, wearer)]

    # Recordings exactly as the model learnt them show that the device, the scale and the placement are its own.
    # A calibration was made from the wearer's signal as it is.
    learnt = set(lineage.get("recordings", ()))
    is_own_signal = is_calibrated or any(learnt.intersection(marks.recordings) for marks in signal_marks(data).values())
    profile = Profile(**lineage["profile"]) if lineage.get("profile") and not is_own_signal else None
    change = reconciled(model, profile, data)
    notes: list[str] = []  # the gravest first, since a terminal shows only three
    about_the_model = [f"The model was trained on {description_of(model).name}, and is scored as it is."]
    about_the_model += _changes(model, data, change, profile)
    if is_calibrated:
        data, left_out = without_calibration_spans(path, model, data, strangers[0])
        notes.append(f"Not a stranger's score: the model is calibrated, and {strangers[0]} is its wearer. {left_out}")
    elif seen:
        notes.append(f"Not scored, as the model or its search saw them: {some(seen)}.")
    notes += namesake_warnings(data, lineage["rosters"], strangers, "The model")
    if "profile" not in lineage:
        notes.append(
            "An earlier release saved this model, and its test or data set was not found. So gain and placement are "
            "taken as they are, and nothing shows whether these users are strangers to it."
        )
    # Its own split says nothing here, where only strangers are scored.
    config = complete(Config.model_validate(model["config"])) | {"split": SplitConfig().model_dump(mode="json")}
    objective, _ = goal_and_origin(Document(str(path), {}), flags)
    tested = Tested(label=str(path), config=config, objective=objective, is_calibrated=is_calibrated)
    return ModelTest(model, data, change, strangers, tested, notes + about_the_model, calibrate)


def test_that_saved(path: Path, model: ModelFile) -> tuple[FinalTest, Tested] | None:
    """The test and the config that made the model, if that is still in the test's folder."""
    folder = Folder(path.resolve().parent.parent)
    if not (folder.is_test and folder.header_file.is_file()):
        return None
    test = folder.test()
    trial = next((each for each in folder.trials() if str(each.id) == path.stem), None)
    if trial is None or trial.tested_config is None or test.data.name != model["data"]["name"]:
        return None
    return test, test.configs[trial.tested_config]


def _earlier_lineage(path: Path, model: ModelFile, data: DataSet) -> dict[str, Any]:
    """The lineage of an earlier release's model: made afresh if its test and data set are found, or from its own."""
    searched: list[Roster] = []
    if made_by := test_that_saved(path, model):
        test, tested = made_by
        own_data = data_as_recorded(test.data)
        searched = searched_rosters(data, tested.origin, None, path.resolve().parents[3])
        if own_data:
            return lineage_of(own_data, Config.model_validate(model["config"]), searched)
    stored: Any = model.get("lineage")
    if not stored:
        return {"rosters": searched}
    about = description_of(model)
    rosters = [earlier_roster(stored["users"], stored["recordings"], about.name, about.rate_hz)]
    # Of combined users it has the ids, and the names of the data sets that they came from.
    combined: dict[str, Roster] = defaultdict(dict)
    for name, user in stored["combined"]:
        combined[name][user] = public_ids(name, user) or [named_id(name, user)]
    rosters += combined.values()
    return stored | {"rosters": rosters + searched}


def _changes(model: ModelFile, data: DataSet, change: Reconciliation, profile: Profile | None) -> list[str]:
    """What was matched and changed, in sentences."""
    own, about = description_of(model), data.description
    pairs = [name if name == ours else f"{name} as {ours}" for name, ours in change.gestures.items()]
    notes = [f"Gestures scored: {', '.join(pairs)}."]
    if absent := [name for name in own.classes if name not in change.gestures.values()]:
        notes.append(f"The model may still decide {', '.join(absent)}, which counts as an error.")
    if change.rate_ratio != 1:
        notes.append(f"The signal was resampled from {about.rate_hz:g} to {own.rate_hz:g} Hz.")
    if profile:
        found = f"a gain of {change.gain:.3g}"
        if own.ring and about.ring:
            placement = placements(data.channels).tolist().index(list(change.order))
            found += f" and the placement ({placement_text(placement, data.channels)})"
        notes.append(f"For the whole cohort, its training users' labelled gestures gave {found}.")
    return notes
