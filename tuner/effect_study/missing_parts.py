"""Reading a search whose own models or losses cannot be imported here.

Which keys act in a trial depends on a few constants of its parts' classes. A trial's record holds only the keys that
did act, so those constants can be told from the records.
"""

import json
import re
from functools import partial
from typing import Any

from emg.config.catalogue import LOSSES, MODELS
from emg.config.registry import Registry
from tuner.spaces.document import flattened
from tuner.store.records import Search, TrialRecord

_OWN_PART = re.compile(r"[\w.]+:\w+")
_KINDS_OF_MODEL = [{"is_network": kind, "takes": takes} for kind in (True, False) for takes in ("signal", "features")]
_ROLES = [{"role": "classification"}, {"role": "embedding"}]


def stand_in_for_missing_parts(search: Search, trials: list[TrialRecord]) -> None:
    """Give each such part the constants that agree best with the trials."""
    space, written = search.searched_space, flattened(search.space.get("loss") or {}, ".")
    kinds = json.dumps([value for key, value in written.items() if ".kind" in key])
    missing: list[tuple[Registry, str, list[dict[str, Any]]]] = []
    for registry, section in ((MODELS, "model"), (LOSSES, "loss")):
        for name in dict.fromkeys(_OWN_PART.findall(json.dumps(search.space.get(section)))):
            if not registry.can_load(name):
                possible = _KINDS_OF_MODEL if registry is MODELS else _ROLES if name in kinds else _ROLES[::-1]
                registry.assumed[name] = possible[0]
                missing.append((registry, name, possible))

    def acting_keys(trial: TrialRecord) -> set[str]:
        return set(space.defaults(but=trial.params))

    def disagreements(registry: Registry, name: str, constants: dict[str, Any]) -> int:
        registry.assumed[name] = constants
        drawn = (each for each in trials if each.stands_for_its_point and not each.added)
        return sum(len(acting_keys(each) ^ (each.params.keys() - each.sweep.keys())) for each in drawn)

    for registry, name, possible in missing:
        registry.assumed[name] = min(possible, key=partial(disagreements, registry, name))
