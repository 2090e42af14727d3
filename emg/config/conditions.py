"""The conditions under which a config key can affect a trial. A field lists its own in its annotation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from emg.config.catalogue import LOSSES, MODELS

Lookup = Callable[[str], Any]


@dataclass(frozen=True)
class Case:
    """What a condition may know of a trial. A search draws each value that is asked for, so ask only if it decides."""

    value: Lookup
    ring: bool
    """Whether the data set's electrodes form a ring."""
    inner_key: str
    """The rest of the key in question, below the field that has the condition."""

    @property
    def models(self) -> list[str]:
        model = self.value("model")
        return [model] if isinstance(model, str) else list(model)

    @property
    def are_networks(self) -> list[bool]:
        return [MODELS.declared(name, "is_network") for name in self.models]

    @property
    def takes_signal(self) -> bool:
        return bool(MODELS.declared(self.models[0], "takes") == "signal")


@dataclass(frozen=True)
class When:
    """A field, with all keys below it, matters only where this holds. Several are tried in order, until one fails."""

    holds: Callable[[Case], object]


def when(key: str, wanted: object = True) -> When:
    """The condition that `key` has the `wanted` value."""
    return When(lambda case: (bool(case.value(key)) if isinstance(wanted, bool) else case.value(key)) == wanted)


def _model_is_chosen(case: Case) -> bool:
    name, _ = MODELS.split(case.inner_key)
    return not name or name in case.models


def _term_acts(case: Case) -> bool:
    name, option = LOSSES.split(case.inner_key)
    if not name:
        return True
    if LOSSES.declared(name, "role") == "classification":
        return bool(case.value("loss.kind") == name)
    listed = case.value("loss.terms")
    if listed is not None and name not in listed and case.value("loss.kind") != name:
        return False
    return option in ("", "weight") or case.value(f"loss.{name}.weight") != 0


ADAPTED_BY_HAND = When(lambda case: "in_context" not in case.models)
ON_A_RING = When(lambda case: case.ring)
FOR_NETWORKS = When(lambda case: any(case.are_networks))
FOR_CLASSIC_MODELS = When(lambda case: not all(case.are_networks))
FOR_FEATURES = When(lambda case: not case.takes_signal)
FOR_CHOSEN_MODELS = When(_model_is_chosen)
FOR_ACTING_TERMS = When(_term_acts)
