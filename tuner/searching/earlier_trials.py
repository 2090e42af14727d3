"""What a trial means in a space that it was not drawn from: one that was edited since, or to which it was added."""

from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from emg.config import Config
from emg.errors import InputError
from tuner.spaces.config_file import values_in_use
from tuner.spaces.distribution import Distribution
from tuner.spaces.document import Params
from tuner.spaces.space import Space, overlap
from tuner.store.records import Folder, Search, TrialRecord

_UNKNOWN = object()


def bring_up_to_date(folder: Folder, search: Search, records: dict[str, list[TrialRecord]]) -> None:
    """Place the trials in the search's present space, and judge them by its present limits.

    An edit is made by writing the search's header. This follows from the header, so it can be done again after a kill.
    """
    for kind, own in records.items() if search.revisions else ():
        for record in own:
            before = record.model_dump()
            if kind == "trials" and record.revision < len(search.revisions):
                place_in(search.searched_space, record)
            record.judge(search.settings.limits)
            if record.model_dump() != before:
                folder.save_trial(record, kind)


def place_in(space: Space, trial: TrialRecord) -> None:
    """Give the trial the values that it really had of the keys that `space` searches, and set its `in_space`."""
    trial.in_space = False
    if trial.ensemble_of:
        return
    with suppress(InputError, ValidationError):  # its values do not go together, or a part of it is gone
        ran, params = values_in_use(trial.unswept_config), dict(trial.params)

        def own_value(key: str, found: Distribution) -> Any:
            value = params[key] if key in params else _value_of(key, ran, space, params)
            if isinstance(value, float) and value.is_integer() and not found.holds(value) and found.holds(int(value)):
                value = int(value)
            if value is not _UNKNOWN:
                params[key] = value
            return value if found.holds(value) else found.default

        space.sample(own_value)
        trial.params = params
        if (point := space.point_of(params)) is not None and space.sweep(point) == trial.sweep:
            trial.in_space = values_in_use(Config.model_validate(space.filled(point))) == ran


def _value_of(key: str, ran: Params, space: Space, params: Params) -> Any:
    """The value of a searched key in the config that has the values `ran`. A section is known by what it leads to."""
    found = space.distributions[key]
    if key in ran:
        return found.values[found.values.index(ran[key])] if found.listed and ran[key] in found.values else ran[key]
    if not found.listed:  # a term that a network's loss lacks is one with no weight
        return 0 if key.startswith("loss.") and key.endswith(".weight") and "loss.kind" in ran else _UNKNOWN
    section = "loss" if key == "loss.terms" else key

    def within(values: Params) -> Params:
        return {name: value for name, value in values.items() if overlap(name, section)}

    inner = {name: ran.get(f"{key}.{name.partition('.')[2]}", each.default) for name, each in found.inner.items()}
    for option in [found.option(index, inner) for index in range(len(found.options))] or found.values:
        with suppress(ValidationError):
            if within(values_in_use(Config.model_validate(space.filled(params | {key: option})))) == within(ran):
                return option
    return _UNKNOWN
