"""Which config keys can affect a trial, given its other values."""

from typing import Any

from emg.config.conditions import Case, Lookup, When
from emg.config.trial import Config


def affects(key: str, value: Lookup, ring: bool) -> bool:
    """Whether the dotted `key` matters, which it does if the conditions of its field and of the sections above hold.

    `value` gives other keys, and is asked only for those that decide.
    """
    section: Any = Config
    while key:
        name, _, key = key.partition(".")
        field = getattr(section, "model_fields", {}).get(name)
        if field is None:  # an item of a list, or the option of a part
            break
        if not all(each.holds(Case(value, ring, key)) for each in field.metadata if isinstance(each, When)):
            return False
        section = field.annotation
    return True
