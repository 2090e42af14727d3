"""The parts of a config file, which `export` writes and `test` reads."""

from typing import Any

import yaml
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from emg.config import REPLACED_WHOLE, Config, Count, Index, Section
from emg.config.relevance import affects
from emg.data.people import Roster
from tuner.spaces.document import ConfigTree, Params, flattened


class Origin(Section):
    """Where a config came from. One that was written by hand has only a seed."""

    search: str | None = None
    search_id: str | None = None
    trial: Index | None = None
    seed: Index = 0
    data_fingerprint: str | None = None
    workers: Count | None = None
    cpus: Count | None = None
    """The search's. They decide a training's random numbers and rounding, so a test takes the same."""

    @model_serializer(mode="wrap")
    def _without_unknowns(self, dump: SerializerFunctionWrapHandler) -> Any:
        return {name: value for name, value in dump(self).items() if value is not None}


class Seen(Section):
    """Whom a search trained and validated on, so that no test takes them for strangers."""

    users: tuple[str, ...] = ()
    rosters: list[Roster] = Field(default_factory=list)
    """For each cohort, its people's ids and the marks by which they are known under any id."""
    recordings: tuple[str, ...] = ()
    """What earlier releases wrote instead: digests of the users' first and last recordings."""


def complete(config: Config) -> ConfigTree:
    """The config with every option of its parts spelt out, and those of unused parts dropped."""
    from emg.losses.total import active_terms

    tree = config.model_dump()
    tree["models"] = {name: config.model_options(name) for name in config.members}
    terms = {name: options for name, options in active_terms(config.loss).items() if options}
    kind = config.loss.kind
    if kind not in terms and (written := (config.loss.model_extra or {}).get(kind)):
        terms[kind] = written  # the chosen term has a weight of 0, without which it would act
    tree["loss"] = {"kind": kind, "balanced": config.loss.balanced} | terms
    tree["steps"] = [step.in_full() for step in config.steps]
    del tree["ensemble"]
    tree = yaml.safe_load(yaml.safe_dump(tree, sort_keys=False))  # lists for tuples
    if entries := [differences(complete(decoder), tree) for decoder in config.decoders[1:]]:
        tree["ensemble"] = entries
    return tree


def values_in_use(config: Config) -> Params:
    """The values that can affect the config's training, by dotted key, with its parts' options spelt out."""
    values = flattened(complete(config))
    return {key: value for key, value in values.items() if affects(key, values.get, ring=True)}


def differences(decoder: ConfigTree, first: ConfigTree) -> ConfigTree:
    """The entry of `ensemble` that turns the `first` decoder's settings into those of another."""
    entry = {key: value for key, value in decoder.items() if value != first[key]}
    for key, section in entry.items():
        if isinstance(section, dict) and key not in REPLACED_WHOLE:
            entry[key] = {name: value for name, value in section.items() if value != first[key][name]}
    return entry
