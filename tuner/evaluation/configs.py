"""Reading the config files that a final test is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from emg.config import Config
from emg.data.held_out import held_out_groups, holding_out
from emg.data.names import natural
from emg.data.people import Roster, recognised
from emg.data.store import DataSet
from emg.errors import InputError
from tuner.evaluation.folds import is_space, spaces_by_fold
from tuner.evaluation.settings import goal_and_origin, limits_place, note_search_only_settings, shared_settings
from tuner.evaluation.strangers import namesake_warnings, searched_rosters
from tuner.spaces.calibrating import check_calibrated_goal, check_repetitions
from tuner.spaces.config_file import Origin, Seen, complete
from tuner.spaces.document import ConfigTree, Document, note, notes_once
from tuner.spaces.loading import Loaded, Source, read_sections, shipped_spaces
from tuner.spaces.older_files import keep_earlier_results
from tuner.spaces.settings import Resources, Settings
from tuner.spaces.space import Space, overlap
from tuner.spaces.validation import check_batch_size, check_limits, checked_config, data_checker, validated
from tuner.store.provenance import seen_record
from tuner.store.records import BASELINE, Tested

_SECTIONS = ("origin", "validation", "objective", "baseline", "search", "seen", "for_features", "for_effects")


@dataclass(frozen=True)
class Request:
    """What a final test is asked to do."""

    configs: list[Tested]
    """The given configs, then the baselines that are not among them."""
    settings: Settings
    folds: list[list[str]]
    """Whom each fold scores. Without folds, the data set's test users are scored."""
    spaces: dict[int, list[Loaded]]
    """Each fold's form of the files that are search spaces, by their position. `configs` has their defaults."""
    calibrate: list[int]
    """After how many repetitions the users are scored too: those asked for, and those of the configs' objectives."""
    searched: dict[str, list[Roster]]
    """By a search's id, whom it saw, unless any model of this test will have learnt from the same people."""


def read_request(
    paths: Sequence[Source],
    data: DataSet,
    with_baselines: bool,
    flags: Document | None = None,
    results: Path | None = None,
    folds: int | str | None = None,
    time: str | float | None = None,
    calibrate: Sequence[int] = (),
    fits: Callable[[Resources], bool] = lambda _: True,
) -> Request:
    """Read and check the files. `flags` holds the caller's settings under `search`, and they win over the files'.

    `results` is where the searches that the files came from may be found. With `folds` a file may be a search space,
    which is fitted to the `time` that each fold would search it for. `fits` tells whether a trial has room to run.
    """
    flags = flags or Document("test", {"search": {}})
    groups = [] if folds is None else held_out_groups(data, folds)
    paths = [path for given in paths for path in _config_files(given)]
    files = [_read(path, bool(groups)) for path in paths]
    spaces = {
        index: spaces_by_fold(paths[index], data, groups, flags, time)
        for index, file in enumerate(files)
        if groups and is_space(file)
    }
    if time is not None:
        _check_one_space_to_search(spaces)
    for index, document in enumerate([flags, *files], -1):
        validated(Settings, document.tree.get("search"), document, "search")
        if index not in spaces and not (document is flags and time):
            note_search_only_settings(document)
    settings = shared_settings(files, flags, fits)

    given: list[Tested] = []
    baselines: list[ConfigTree | None] = []
    searched: dict[str, list[Roster]] = {}
    everyone, data = data, holding_out(data, max(groups, key=len, default=()))  # it leaves the fewest to train on
    for index, (path, file) in enumerate(zip(paths, files, strict=True)):
        name = path.name if isinstance(path, Path) else f"config-{index + 1}"
        if index in spaces:
            given.append(_defaults_of(spaces[index], Path(name).stem, file))
            baselines.append(None)
            continue
        if groups:
            _check_split_by_user(checked_config(file.tree["config"], file, "config").model_dump(), file)
        config = _checked(file, "config", data, settings)
        if config["split"]["kind"] == "users" and not data.split.test:
            raise InputError(f"{data.path.parent}: has no test users. Prepare it with --test-users, or give --folds.")
        objective, origin = goal_and_origin(file, flags)
        check_limits(objective.limits, data, config["split"]["kind"] == "rows", *limits_place(file, flags))
        check_calibrated_goal(objective, Config.model_validate(config), data, file, "objective.calibrate")
        label = f"{origin.search}/{name}" if origin.search else name
        exported = validated(Seen, file.tree["seen"], file, "seen") if file.tree.get("seen") else None
        rosters = searched_rosters(everyone, origin, exported, results)
        known = searched.setdefault(origin.search_id or "", [])
        known += [roster for roster in rosters if roster not in known]
        seen = _scored_among(everyone, rosters, bool(groups))
        given.append(Tested(label=label, config=config, objective=objective, origin=origin, seen=seen))
        has_baseline = with_baselines and file.tree.get("baseline") is not None
        baselines.append(_checked(file, "baseline", data, settings) if has_baseline else None)
    tested = _with_baselines(given, baselines)
    counts = sorted({*calibrate, *(each.objective.calibrate for each in tested)} - {0})
    if counts:
        _check_calibration(everyone, everyone.users if groups else everyone.split.test, tested, counts[-1])
    rosters = [roster for own in searched.values() for roster in own]
    strangers = set(everyone.users if groups else everyone.split.test).difference(*(each.seen for each in tested))
    for warning in namesake_warnings(everyone, rosters, strangers, "The search") if rosters else ():
        note(warning)
    learnt = None if everyone.outside or not rosters else seen_record(everyone).rosters
    searched = {search: own for search, own in searched.items() if own and own != learnt and not groups}
    return Request(tested, settings, groups, spaces, counts, searched)


def _scored_among(data: DataSet, rosters: list[Roster], scores_everyone: bool) -> list[str]:
    """The users and background people whom the test scores, and who are on the `rosters`."""
    tested = {user for part in (data, data.background) if part for user in part.split.test}
    return [user for user in recognised(data, rosters) if scores_everyone or user in tested] if rosters else []


def _check_calibration(data: DataSet, users: Sequence[str], configs: list[Tested], count: int) -> None:
    spans = data.spans_of(users)
    with notes_once():
        for tested in configs:
            try:
                check_repetitions(data, Config.model_validate(tested.config), [spans], count)
            except InputError as error:
                raise InputError(f"--calibrate {count}, for {tested.label}: {error}") from None


def _defaults_of(by_fold: list[Loaded], label: str, file: Document) -> Tested:
    configs = [complete(Config.model_validate(each.space.tree)) for each in by_fold]
    _check_split_by_user(configs[0], file)
    goal, origin = by_fold[0].settings.goal, Origin(seed=by_fold[0].settings.seed)
    return Tested(label=label, config=configs[0], fold_configs=configs, objective=goal, origin=origin)


def _check_split_by_user(config: ConfigTree, file: Document) -> None:
    if (kind := config["split"]["kind"]) != "users":
        raise file.error("config.split.kind", f"is {kind}, but --folds scores strangers, so it needs kind: users.")


def _check_one_space_to_search(spaces: dict[int, list[Loaded]]) -> None:
    if len(spaces) != 1:
        raise InputError("--time is how long each fold searches, so it needs --folds and exactly one search space.")
    ((loaded, *_),) = spaces.values()
    if loaded.settings.effects:
        raise InputError("--time tests each fold's winner, and a space with search.effects looks for none.")
    if any(overlap(key, "window.variant") for key in loaded.space.distributions):
        raise InputError("--time: window.variant decides which windows are scored, so folds cannot each choose one.")


def _config_files(given: Source) -> Sequence[Source]:
    """The files that a file, a shipped name or a folder of configs stands for."""
    if isinstance(given, Mapping) or given.is_file():
        return [given]
    if in_folder := sorted(given.glob("*.yaml"), key=lambda path: natural(path.name)):
        return in_folder
    if shipped := shipped_spaces().get(str(given)):
        return [shipped]
    cause = "holds no .yaml file" if given.is_dir() else "no such file, folder or shipped name"
    raise InputError(f"{given}: {cause}. `emg-tune export NAME --out DIR` writes configs.")


def _read(path: Source, may_be_space: bool) -> Document:
    file = read_sections(path, "config", _SECTIONS)
    keep_earlier_results(file)
    for key in () if may_be_space else Space.of(file.tree["config"], True, file).distributions:
        raise file.error(
            f"config.{key}",
            "is a distribution. `test` takes a config, as `export` writes it. A space needs --folds.",
        )
    return file


def _checked(file: Document, section: str, data: DataSet, settings: Settings) -> ConfigTree:
    config = checked_config(file.tree[section], file, section)
    data_checker(data, file, section)(config)
    check_batch_size(config, settings.workers, file, section)
    return complete(config)


def _with_baselines(given: list[Tested], baselines: list[ConfigTree | None]) -> list[Tested]:
    """Point each config at its baseline, which is added unless the same training is in the list already."""
    tested = list(given)
    for own, config in zip(given, baselines, strict=True):
        if config is None:
            continue
        trainings = [(each.config, each.objective, each.origin.seed, each.seen) for each in tested]
        wanted = (config, own.objective, own.origin.seed, own.seen)
        if wanted in trainings:
            own.baseline = trainings.index(wanted)
            continue
        own.baseline = len(tested)
        label, origin = f"{own.origin.search or own.label}/baseline", own.origin.model_copy(update={"trial": BASELINE})
        tested.append(
            own.model_copy(
                update={"label": label, "config": config, "origin": origin, "baseline": None, "given": False}
            )
        )
    return tested
