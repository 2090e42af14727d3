"""Editing the space of a search that has begun: what would change, whether it may, and making the edit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emg.config import Limits
from emg.data.store import DataSet
from emg.errors import InputError
from tuner.formatting.words import counted, trial_numbers
from tuner.searching.earlier_trials import place_in
from tuner.spaces.distribution import distribution_of, label
from tuner.spaces.document import DESCEND, ConfigTree, Params, flattened, note, notes_once, rebuilt
from tuner.spaces.loading import Source, full_key, load_space, read_space, scored_on, source_of, written_values
from tuner.spaces.portfolio import nearest_point
from tuner.spaces.settings import Settings
from tuner.spaces.space import Space, overlap
from tuner.spaces.tailoring import keys_to_size
from tuner.store.records import Edit, Revision, Search, TrialRecord, within_budget

_FLAGS = ("trials", "time", "workers", "gpus", "seed", "storage")
"""The settings that a flag may have given, so that they are not the file's."""
_SCORING = ("objective", "k", "scenarios", "calibrate", *(f"limits.{name}" for name in Limits.model_fields))
_FIXED = {
    **dict.fromkeys(_SCORING, "it decides how trials are scored"),
    "seed": "trials are compared on the same seed",
    "effects": "a study of effects has other trials than a search",
    "storage": "the checkpoints are there",
}
_DECIDING = ("objective", "k", "scenarios", "limits", "sampler", "scheduler", "grace", "reduction", "constraints")


def edit_of(search: Search, data: DataSet, space: str | Source | None, overrides: Params) -> Edit:
    """The search with the new `space`, if any, and the further `overrides`."""
    if search.settings.effects:
        raise InputError(
            f"'{search.name}' is a study of effects, whose trainings differ in one setting at a time. So its space "
            "cannot be edited: start a new study."
        )
    edit = _edited(search, data, space, overrides)
    edit.source = search.source if space is None else source_of(space)
    was, now = _by_key(search.space, search.settings), _by_key(edit.space, edit.settings)
    for key, reason in _FIXED.items():
        if was[f"search.{key}"] != now[f"search.{key}"]:
            raise InputError(f"{_change(f'search.{key}', was, now)}, but {reason}. Undo that, or start a new search.")
    check_same_scoring(search, Space.of(edit.space, search.data.ring).tree, data)
    if space is not None and search.written is None:  # so nothing tells which of the file's values are new
        if held := [*search.overrides, *(f"search.{key}" for key in _FLAGS if key in _own_settings(edit.written))]:
            note(f"{', '.join(held)} may have been set by flags, and stay as they were. Change them with --set.")
    elif space is not None and (held := [key for key in edit.overrides if key not in overrides]):
        note(f"The earlier --set of {', '.join(held)} still holds, as the file has not changed there.")
    return edit


def check_same_scoring(search: Search, tree: ConfigTree, data: DataSet) -> None:
    """Refuse a config that would be scored on other data than the search's trials."""
    was, now = scored_on(search.searched_space.tree, data), scored_on(tree, data)
    if changed := [key for key in was if was[key] != now.get(key)]:
        raise InputError(
            f"{_change(changed[0], was, now)}, but it decides what trials are scored on, so the old and the new could "
            "not be compared. Undo that, or start a new search."
        )


def check_unchanged_space(search: Search, data: DataSet) -> None:
    """Do not go on as if the user had not edited the space's file: refuse, or for a lesser setting say so.

    A shipped space is not checked, as it may change from release to release.
    """
    if not (Path(search.source).is_absolute() and Path(search.source).is_file()):
        return
    if search.written == written_values(read_space(search.source, data)):
        return
    if not (changes := _edited(search, data, search.source, {}).changes):
        return
    changed = f"{search.source}: the space changed since '{search.name}' began: {'; '.join(changes)}."
    if not any(change.startswith(("config.", *(f"search.{key}" for key in _DECIDING))) for change in changes):
        note(f"{changed} That takes effect only with `--space {search.source}`.")
        return
    raise InputError(
        f"{changed} Pass `--space {search.source}` to go on with the edit, or --stored-space to go on without it."
    )


def apply_edit(search: Search, edit: Edit, trials: list[TrialRecord]) -> list[str]:
    """Change the header and the `trials`, in memory. Return what to tell the user."""
    search.source, search.overrides, search.written = edit.source, edit.overrides, edit.written
    if not edit.changes:
        return [f"The space is as it was, so '{search.name}' gets no new revision."]
    old = search.settings
    is_whole_grid = old.sampler == "grid" and (old.trials or 0) >= grid_total(search, trials)
    revision = Revision(first_trial=len(trials), changes=edit.changes, space_before=search.space, settings_before=old)
    search.revisions.append(revision)
    search.space, search.settings = edit.space, edit.settings
    space = search.searched_space
    for trial in trials:
        place_in(space, trial)
        trial.judge(search.settings.limits)
    if is_whole_grid and edit.settings.sampler == "grid" and edit.settings.trials == old.trials:
        search.settings = edit.settings.model_copy(update={"trials": grid_total(search, trials)})
    scored = [trial for trial in trials if trial.state in ("finished", "pruned") and not trial.ensemble_of]
    outside = [trial.id for trial in scored if space.point_of(trial.params) is None]
    kept = f"Kept {counted(len(trials), 'trial')}, of which {len(scored) - len(outside)} guide the next ones."
    if outside:
        kept += f" Outside the new space: {trial_numbers(outside)}."
    if barred := [trial.id for trial in scored if not trial.may_vote]:
        kept += f" The new space cannot repeat {trial_numbers(barred)}, which can still win but join no new ensemble."
    return [f"Revision {len(search.revisions)} of '{search.name}': {'; '.join(edit.changes)}.", kept]


def grid_total(search: Search, trials: list[TrialRecord]) -> int:
    """How many trials the search has once it has tried its whole grid."""
    space = search.searched_space
    tried = [space.point_of(trial.params) for trial in trials if trial.stands_for_its_point]
    return len(within_budget(trials)) + sum(point not in tried for point in space.grid())


@notes_once()
def _edited(search: Search, data: DataSet, space: str | Source | None, given: Params) -> Edit:
    """A value from a flag or from `--set` holds until the file changes at its key, or `given` names it."""
    old, touched, sized = search.settings, [full_key(key) for key in given], {}
    if space is None:
        space, written = _as_file(search), search.written
    else:
        document = read_space(space, data)
        written = written_values(document)
        before = written if search.written is None else search.written
        touched += [key for key in before | written if before.get(key, DESCEND) != written.get(key, DESCEND)]
        stored = flattened(search.space)
        sized = {key: stored[key] for key in keys_to_size(document) if key in stored and f"config.{key}" not in touched}

    def is_touched(key: str) -> bool:
        return any(overlap(full_key(key), each) for each in touched)

    def is_replaced(key: str) -> bool:
        """A new value within a section from `--set` is put on top of that section."""
        return is_touched(key) and not any(full_key(each).startswith(f"{full_key(key)}.") for each in given)

    overrides = {key: value for key, value in search.overrides.items() if not is_replaced(key)} | given
    flags = {key: getattr(old, key) for key in _FLAGS if not is_touched(f"search.{key}")}
    is_stored = isinstance(space, Mapping) and written is search.written
    resources = {key: flags.get(key) for key in ("workers", "gpus")}
    loaded = load_space(space, data, given if is_stored else sized | overrides, resources)
    settings = loaded.settings.model_copy(update=flags)
    if settings.trials is None and settings.time is None:
        settings = settings.model_copy(update={"trials": loaded.settings.trials or old.trials})
    if not is_touched("search.portfolio"):  # it also holds what `--from` gave
        points = [nearest_point(point, loaded.space) for point in old.portfolio]
        portfolio = points + [point for point in settings.portfolio if point not in points]
        settings = settings.model_copy(update={"portfolio": portfolio})
    if is_stored and not is_touched("search.ensemble.default"):
        voters = [nearest_point(point, loaded.space) for point in old.ensemble.default]
        settings = settings.model_copy(update={"ensemble": settings.ensemble.model_copy(update={"default": voters})})
    was, now = _by_key(search.space, old), _by_key(loaded.written, settings)
    changes = [_change(key, was, now) for key in was | now if was.get(key, DESCEND) != now.get(key, DESCEND)]
    for verb, one, other in (("gains", settings, old), ("loses", old, settings)):
        points = [point for point in one.portfolio if point not in other.portfolio]
        if points and (is_touched("search.portfolio") or not changes):  # otherwise it only follows those changes
            changes.append(f"search.portfolio {verb} {', '.join(map(label, points))}")
    return Edit(
        source=search.source,
        overrides=overrides,
        written=written,
        space=loaded.written,
        settings=settings,
        changes=changes,
    )


def _as_file(search: Search) -> dict[str, Any]:
    """The stored space, without the points that an edit may leave outside it."""
    unwanted: Any = {"portfolio": True, "ensemble": {"default"}}
    if all(found.kind == "sweep" for found in search.searched_space.distributions.values()):
        unwanted["sampler"] = True  # it is a grid only because nothing is drawn
    return {"config": search.space, "search": search.settings.model_dump(exclude=unwanted)}


def _own_settings(written: Params | None) -> list[str]:
    return [key.removeprefix("search.") for key in written or ()]


def _by_key(space: ConfigTree, settings: Settings) -> Params:
    """Each value by its dotted key, with a distribution as one value."""
    config = rebuilt(space, lambda node, _: label(node) if distribution_of(node, None) else DESCEND)
    return flattened({"config": config, "search": settings.model_dump(exclude={"portfolio"})})


def _change(key: str, was: Params, now: Params) -> str:
    before, after = ("not set" if each.get(key) is None else label(each[key]) for each in (was, now))
    return f"{key} was {before} and is {after}"
