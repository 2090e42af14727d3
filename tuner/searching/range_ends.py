"""Noticing that a search's best trials crowd the end of a range, beyond which there may be better ones."""

import shlex
from pathlib import Path

from pydantic import ValidationError

from emg.config import Config
from emg.errors import InputError
from emg.own_code import modules_named
from tuner.searching.leaderboard import ranked_by_own_scores
from tuner.spaces.distribution import Distribution, label, without_rounding_error
from tuner.spaces.document import Document, Params
from tuner.spaces.space import BUILT_IN, Space
from tuner.spaces.validation import checked_config
from tuner.store.paths import RESULTS
from tuner.store.records import Search, TrialRecord, within_budget

_BEST, _FEWEST = 3, 8  # trials
_NEAR = 0.15  # of a range


def range_warnings(search: Search, trials: list[TrialRecord], results: Path | None) -> list[str]:
    """For each such range that the key would let be wider, a sentence with the command that widens it."""
    if search.settings.effects or search.state == "running":
        return []
    space, warnings = search.searched_space, []
    ranked = [each.trial for each in ranked_by_own_scores(trials) if each.trial.summary]
    for key, found in space.distributions.items():
        own = [] if found.listed else [trial for trial in ranked if found.holds(trial.params.get(key))]
        if len(own) < min(_FEWEST, found.size) or len(own) < _BEST or own[0] is not ranked[0]:
            continue
        places = [found.place(trial.params[key]) for trial in own[:_BEST]]
        end = round(places[0])
        is_crowded = own[0].state == "finished" and all(abs(place - end) <= _NEAR for place in places)
        if is_crowded and (wider := _wider(space, key, end, own[0].params)):
            more = ["--trials", str(len(within_budget(trials)) + max(_FEWEST, len(own) // 2))]
            command = ["emg-tune", "resume", search.name, "--set", f"{key}={wider}"]
            command += [] if search.settings.sampler == "grid" else more
            command += [] if results in (None, RESULTS.resolve()) else ["--results", str(results)]
            side = ("low", "high")[end]
            warnings.append(
                f"The best {_BEST} trials lie at the {side} end of {key}. To widen it: {shlex.join(command)}"
            )
    return warnings


def _wider(space: Space, key: str, end: int, params: Params) -> str | None:
    """The range as YAML, longer by half at that `end`, or as far as the key allows."""
    found = space.distributions[key]
    beyond = [found.at(end + share * (1 if end else -1)) for share in (0.5, 0.25)]
    for number in (_rounded(found, each) for each in (*beyond, 1, 0)):
        is_beyond = number > found.values[1] if end else number < found.values[0]
        if is_beyond and (number > 0 or not found.log) and _is_valid(space, key, params | {key: number}):
            ends = [found.values[0], number] if end else [number, found.values[1]]
            step = f", step: {found.step}" if found.step else ""
            return f"{{{found.kind}: {label(ends)}{step}, default: {found.default}}}"
    return None


def _rounded(found: Distribution, number: float) -> float:
    low = found.values[0]
    if found.step:
        return without_rounding_error(low + round((number - low) / found.step) * found.step)
    return round(number) if found.whole else float(f"{number:.2g}")


def _is_valid(space: Space, key: str, params: Params) -> bool:
    """The options of a part are checked only if no code of the user's is needed for that."""
    tree = space.filled(params)
    try:
        if key in BUILT_IN or modules_named(tree):
            Config.model_validate(tree)
        else:
            checked_config(tree, Document(""), "")
    except (InputError, ValidationError):
        return False
    return True
