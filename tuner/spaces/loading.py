"""From a file or a shipped name to a space that is known to run."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from emg.config import SWEEPABLE
from emg.data.recording import is_rest
from emg.data.store import DataSet
from emg.errors import InputError, did_you_mean
from emg.files import check_version
from tuner.spaces.calibrating import check_calibrated_goal
from tuner.spaces.distribution import Distribution, label
from tuner.spaces.document import ConfigTree, Document, Params, flattened, note, parse_document, read_document, scalar
from tuner.spaces.effect_study import fit_config_to_study, settings_of_study
from tuner.spaces.notes import note_idle_options, note_missing_data, note_moved_defaults, note_unchosen_terms
from tuner.spaces.older_files import keep_earlier_results
from tuner.spaces.portfolio import check_points, nearest_point
from tuner.spaces.python_values import plain
from tuner.spaces.samplers import new_sampler
from tuner.spaces.settings import EnsembleSettings, Settings
from tuner.spaces.space import BUILT_IN, MAX_GRID, Space, overlap
from tuner.spaces.tailoring import drop_unfit_choices, size_to_data
from tuner.spaces.validation import check_batch_size, check_limits, checked_config, data_checker, located, validated

FORMAT_VERSION = 4
DEFAULT_TRIALS = 40
MAX_SWEEP = 200
_DECIDE_THE_SCORED = ("kind", "folds", "turned_share", "val_reps", "test_reps", "test_share", "users")
Source = Path | Mapping[str, Any]
"""A file, or from Python its content."""


@dataclass(frozen=True)
class Loaded:
    """A search space that has been checked against the data, with the settings of its search."""

    written: ConfigTree
    """The config section with its distributions, after overrides and cut to the data."""
    settings: Settings
    space: Space
    as_written: Params | None = None
    """What the file itself says, by dotted key."""


def shipped_spaces() -> dict[str, Path]:
    folder = Path(str(files("search_spaces")))
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def find_space(space: str | Path) -> Path:
    shipped = shipped_spaces()
    if Path(space).is_file():
        return Path(space)
    if str(space) not in shipped:
        raise InputError(f"{space}: neither a file nor a shipped search space. {did_you_mean(str(space), shipped)}")
    return shipped[str(space)]


def source_of(space: str | Source) -> str:
    """Where a search's record says that its space came from."""
    if isinstance(space, Mapping):
        return "given in Python"
    return str(find_space(space).resolve() if Path(space).is_file() else space)


def read_sections(source: Source, kind: str, known: tuple[str, ...]) -> Document:
    """A YAML file that has a `config` section, and beside it only the `known` ones.

    A dict stands for such a file, or for its `config` section if it has no key of that name.
    """
    if isinstance(source, Mapping):
        document = Document(f"the {kind}", source if "config" in source else {"config": source})
    else:
        document = read_document(source)
    document.tree = plain(document.tree)
    if not isinstance(document.tree, dict):
        raise document.error("", f"not a {kind}: it needs a `config:` section.")
    if isinstance(version := document.tree.get("format_version"), str):  # in quotes
        document.tree["format_version"] = scalar(version)
    check_version(document.source, kind, document.tree.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    known = ("config", "format_version", "description", *known)
    for key in document.tree:
        if key not in known:
            raise document.error(key, f"unknown key. {did_you_mean(key, known)} Model settings go under `config:`.")
    if not isinstance(document.tree.get("config"), dict):
        raise document.error("config", "a section of settings is needed here; `config: {}` gives the defaults.")
    return document


def parse_overrides(assignments: list[str]) -> Params:
    """The values of `--set key=value`."""
    overrides = {}
    for assignment in assignments:
        key, found, text = assignment.partition("=")
        if not (found and key.strip()):
            raise InputError(f"--set {assignment}: write key=value, such as lr=1e-3 or search.sampler=random.")
        overrides[key.strip()] = parse_document(text, f"--set {key}").tree
    return overrides


def full_key(key: str) -> str:
    """A key of `--set` with its section, which is `config` unless it says otherwise."""
    return key if key.split(".")[0] in ("config", "search") else f"config.{key}"


def read_space(space: str | Source, data: DataSet) -> Document:
    """The file of a search space, or the one that it names for this kind of data."""
    source = space if isinstance(space, Mapping) else find_space(space)
    document = read_sections(source, "search space", ("search", "for_features", "for_effects"))
    if data.description.kind == "features" and "for_features" in document.tree:
        with located(document, "for_features"):
            other = find_space(str(document.tree["for_features"]))
        note(f"The data set holds ready-made features, so the space {other.stem} is searched in place of this one.")
        document = read_sections(other, "search space", ("search", "for_effects"))
    return document


def written_values(document: Document) -> Params:
    """What a space's file says, by dotted key."""
    return flattened({name: copy.deepcopy(document.tree.get(name) or {}) for name in ("config", "search")})


def scored_on(tree: ConfigTree, data: DataSet) -> Params:
    """The values of a config that decide which data it is scored on."""
    values = BUILT_IN | flattened(tree)
    keys = [f"split.{name}" for name in _DECIDE_THE_SCORED]
    if values["split.kind"] == "rows" and data.description.kind == "signal":
        keys += [key for key in values if key.startswith("window.") and key != "window.rest_thinning"]
    return {f"config.{key}": values[key] for key in keys}


def load_space(
    space: str | Source,
    data: DataSet,
    overrides: Mapping[str, Any],
    flags: Mapping[str, Any] | None = None,
    start_from: Sequence[Params] = (),
) -> Loaded:
    """Read and check a search space, and log a note on anything in it that may be a mistake.

    `overrides` have dotted keys, which are in `config` unless they start with `search.`. `flags` are search settings.
    `start_from` holds the values of configs whose nearest points in the space are to be tried first.
    """
    document = read_space(space, data)
    as_written = written_values(document)
    before_overrides = copy.deepcopy(document.tree["config"])
    for key, value in plain(overrides).items():
        document.set(full_key(key), value, "--set")
    flags = {key: value for key, value in (flags or {}).items() if value is not None}
    if ("time" in flags or overrides.get("search.effects")) and "search.trials" not in overrides:
        flags.setdefault("trials", None)  # the file's number of trials was meant for another time or purpose
    for key, value in flags.items():
        document.set(f"search.{key}", value, f"--{key}")
    settings = validated(Settings, document.tree.get("search"), document, "search")
    if settings.calibrate and settings.ensemble.most > 1:
        document.note("search.calibrate", "no ensemble is made, since a vote cannot be calibrated from stored scores.")
        settings = settings.model_copy(update={"ensemble": EnsembleSettings()})
    keep_earlier_results(document)

    written, seen = document.tree["config"], data.without_test_users()
    if settings.effects:
        fit_config_to_study(document, seen)
    size_to_data(document, seen, settings.time)
    _cut_to_data(written, seen)
    whole = Space.of(written, data.description.ring, document, settings.constraints)
    _check_constraints(whole, document)
    note_moved_defaults(before_overrides, whole, document)
    voters, portfolio = (_own_points(each, document) for each in (settings.ensemble.default, settings.portfolio))
    check_points({"search.ensemble.default": voters, "search.portfolio": portfolio}, whole, document)
    if settings.drop_unfit:
        drop_unfit_choices(document, seen)
    found = Space.of(written, data.description.ring, document, settings.constraints)
    if settings.sampler != "grid" and (settings.sampler_options or ":" in settings.sampler):
        with located(document, "search.sampler"):
            new_sampler(settings.sampler, settings.sampler_options, settings.seed, settings.startup_trials)
    if settings.effects:
        if start_from:
            raise InputError("--from: a study of effects begins with the defaults and has no sampler. Leave it out.")
        settings = settings_of_study(settings, found, document)
    _check(found, settings, seen, document)
    if not settings.effects:
        settings = _with_number_of_trials(settings, found, document)
        settings = _with_points(settings, found, [*start_from, *voters, *portfolio], voters)
    if start_from and settings.sampler == "grid":
        named = document.source if isinstance(space, Mapping) else space
        raise InputError(f"--from: {named} is a grid, which tries each of its points anyway. Leave --from out.")

    def is_users_own(key: str) -> bool:
        return isinstance(space, Mapping) or Path(space).is_file() or document.place(key) == "--set"

    note_missing_data(written, data)
    note_unchosen_terms(found, document)
    note_idle_options(found, Settings() if settings.effects else settings, document, is_users_own)
    return Loaded(written, settings, found, as_written)


def _own_points(entries: list[Params], document: Document) -> list[Params]:
    """The points that the file lists. What `--set` has fixed or searches anew is left out."""

    def is_overridden(key: str) -> bool:
        return "--set" in {place for name, place in document.places.items() if overlap(name, f"config.{key}")}

    return [{key: value for key, value in entry.items() if not is_overridden(key)} for entry in entries]


def _with_points(settings: Settings, space: Space, portfolio: list[Params], voters: list[Params]) -> Settings:
    """The settings with the points of `space` that are nearest to this portfolio and this default ensemble."""
    portfolio, voters = ([nearest_point(values, space) for values in each] for each in (portfolio, voters))
    ensemble = settings.ensemble.model_copy(update={"default": voters})
    return settings.model_copy(update={"portfolio": portfolio, "ensemble": ensemble})


def _with_number_of_trials(settings: Settings, space: Space, document: Document) -> Settings:
    """The settings with a default for `trials`. A space in which nothing is drawn is a grid of one point."""
    if settings.sampler == "grid" or all(each.kind == "sweep" for each in space.distributions.values()):
        with located(document, "search.sampler"):
            points = len(space.grid())
        return settings.model_copy(update={"sampler": "grid", "trials": min(settings.trials or points, points)})
    if settings.trials is None and settings.time is None:
        return settings.model_copy(update={"trials": DEFAULT_TRIALS})
    return settings


def _check(space: Space, settings: Settings, data: DataSet, document: Document) -> None:
    """Check the defaults, then each choice and each end of a range with the other values at their defaults."""
    trees, sizes = [space.tree], {"grid": 1.0, "sweep": 1.0}
    for key, found in space.distributions.items():
        if key == "split" or (key.startswith("split.") and key.split(".")[1] in _DECIDE_THE_SCORED):
            raise document.error(f"config.{key}", "cannot be searched: trials must be scored on the same data.")
        if overlap(key, "calibration") and not settings.calibrate:
            raise document.error(f"config.{key}", "acts only after a calibration, so it needs search.calibrate.")
        if found.kind == "sweep" and key not in SWEEPABLE:
            raise document.error(f"config.{key}", f"affects training; only {', '.join(SWEEPABLE)} can be swept.")
        if settings.sampler == "grid" and found.size == math.inf:
            endless = next((each for each in found.inner.values() if each.size == math.inf), found)
            raise document.error(
                f"config.{key}", f"a grid needs a choice or an int, not a {endless.kind} without a step."
            )
        sizes["sweep" if found.kind == "sweep" else "grid"] *= found.size
        trees += [space.filled({key: value}) for value in found.values]
        trees += [space.filled({key: value}) for value in _fractions(found)]
    if sizes["sweep"] > MAX_SWEEP:
        raise document.error("config", f"the sweeps make {sizes['sweep']:.0f} combinations; {MAX_SWEEP} is the limit.")
    if settings.sampler == "grid" and sizes["grid"] > MAX_GRID:
        raise document.error(
            "search.sampler",
            f"the grid has {sizes['grid']:.0f} points; {MAX_GRID} is the limit. Use sampler: tpe.",
        )
    configs = [checked_config(tree, document, "config") for tree in trees]
    check = data_checker(data, document, "config")
    for config in configs:
        check(config)
        check_batch_size(config, settings.workers, document, "config")
    by_row = any(config.split.kind == "rows" for config in configs)
    if by_row and data.description.kind == "signal":
        for key in space.distributions:
            if key == "window" or (key.startswith("window.") and key != "window.rest_thinning"):
                cause = "one trial's validation rows would be another's test rows"
                raise document.error(f"config.{key}", f"cannot be searched with a split by row: {cause}.")
    check_limits(settings.limits, data, by_row, document, "search.limits")
    check_calibrated_goal(settings.goal, configs[0], data, document, "search.calibrate")


def _fractions(found: Distribution) -> list[Any]:
    """A value inside each range. Ends that happen to be whole would hide a key that takes no fraction."""
    if found.listed:
        inside = [(key, value) for key, each in found.inner.items() for value in _fractions(each)]
        return [found.option(int(key.partition(".")[0]), {key: value}) for key, value in inside]
    low, high = found.values
    return [] if found.whole else [low + (found.step or (high - low) / math.pi)]


def _check_constraints(space: Space, document: Document) -> None:
    """Refuse a constraint that names no number of the config, or that the defaults break.

    So there is always a config that meets all constraints, and the baseline is one.
    """
    if not space.constraints:
        return
    examples = [space.filled({key: value}) for key, found in space.distributions.items() for value in found.values]
    configs = [BUILT_IN | flattened(tree) for tree in (space.tree, *examples)]
    for index, constraint in enumerate(space.constraints):
        place = f"search.constraints.{index}"
        for key in constraint.keys:
            values = [config[key] for config in configs if key in config]
            if not values:
                hint = did_you_mean(key, {name: None for config in configs for name in config})
                raise document.error(place, f"'{key}' is no config key, nor an option that the space sets. {hint}")
            if not all(value is None or isinstance(value, int | float) for value in values):
                raise document.error(place, f"'{key}' is not a number in every trial, so it cannot be constrained.")
            if key in space.distributions and space.distributions[key].kind == "sweep":
                raise document.error(place, f"'{key}' is swept, so each trial has all its values. Make it a choice.")
    if broken := space.broken_constraint({}):
        defaults = ", ".join(f"{key}={label(configs[0].get(key))}" for key in broken.keys)
        raise document.error(
            f"search.constraints.{space.constraints.index(broken)}",
            f'the baseline has {defaults}, which breaks "{broken.text}". Give the space defaults that meet it, or '
            "loosen it if no config of the space does.",
        )


def _cut_to_data(written: ConfigTree, data: DataSet) -> None:
    """Cut choices of users and repetitions to what the data has, as larger ones would all be the same trial."""
    split = written.get("split")
    if not isinstance(split, dict):
        return
    training = data.spans_of(data.split.train)
    gestures = data.spans[training & ~is_rest(data.spans["gesture"], data.rest)]
    users = len(data.split.train) + (len(data.split.val) if split.get("folds", 1) != 1 else 0)
    for key, most in (("train_users", users), ("first_reps", len(np.unique(gestures["rep"])) or math.inf)):
        node = split.get(key)
        choices = node.get("choice") if isinstance(node, dict) else None
        if isinstance(node, dict) and isinstance(choices, list) and all(type(choice) is int for choice in choices):
            node["choice"] = list(dict.fromkeys(min(choice, most) for choice in choices))
            if type(node.get("default")) is int:
                node["default"] = min(node["default"], most)
