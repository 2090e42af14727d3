"""Checking values against their schemas, with errors that name the file, the line and the key."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from emg.config import Config, Limits, Loss
from emg.config.catalogue import LOSSES, MODELS, STEPS
from emg.data.outside import outside_cohorts
from emg.data.recording import is_rest
from emg.data.splits import folds_of
from emg.data.store import DataSet
from emg.errors import InputError, did_you_mean
from tuner.spaces.document import Document

Schema = TypeVar("Schema", bound=BaseModel)
_NO_REST = "and this data set has no rest gesture. Leave it out, or prepare the data with --rest-label."


def validated(schema: type[Schema], tree: Any, document: Document, key: str) -> Schema:
    """`tree`, which was written at `key` of the document, as an instance of `schema`."""
    try:
        return schema.model_validate({} if tree is None else tree)
    except ValidationError as failure:
        errors = failure.errors()
    # A union reports each of its branches; the ones that got past the type have most to say.
    error = next((e for e in errors if not e["type"].endswith("_type")), errors[0])
    path, node, section = [], tree, schema
    for part in error["loc"]:
        if (isinstance(node, dict) and part in node) or (isinstance(node, list) and isinstance(part, int)):
            path.append(str(part))
            node = (node if isinstance(node, dict) else dict(enumerate(node))).get(part)
            inner = section.model_fields[part].annotation if part in section.model_fields else None
            section = inner if isinstance(inner, type) and issubclass(inner, BaseModel) else section  # type: ignore[assignment]
    if error["type"] == "extra_forbidden":
        cause = f"unknown key. {did_you_mean(path[-1], section.model_fields)}"
    elif error["type"] == "int_from_float":
        cause = "takes whole numbers; to search it, use int, logint or choice."
    elif error["type"] == "missing":
        cause = f"{error['loc'][-1]} is missing."
    elif error["type"] == "value_error":
        cause = str(error["ctx"]["error"]).rstrip(".?") + ("?" if error["msg"].endswith("?") else ".")
    elif error["type"] in ("tuple_type", "list_type"):
        cause = f"must be a list in square brackets, not {error['input']!r}."
    elif error["type"] == "model_type":
        cause = f"must be a section with keys such as {next(iter(section.model_fields))}, not {error['input']!r}."
    else:
        cause = f"{error['msg'].replace('Input should', 'must')}, not {error['input']!r}."
    raise document.error(".".join([key, *path]), cause)


@contextmanager
def located(document: Document, key: str) -> Iterator[None]:
    """Give an error that knows no file its place. One that starts with a key is placed at that key."""
    try:
        yield
    except InputError as error:
        inner, found, cause = str(error).partition(": ")
        if found and " " not in inner:
            raise document.error(f"{key}.{inner}", cause) from None
        raise document.error(key, str(error)) from None


def checked_config(tree: Any, document: Document, key: str) -> Config:
    """The config, with the options of every part that it names checked, in use or not."""
    config = validated(Config, tree, document, key)
    sections = [(MODELS, name, config.models.get(name), f"models.{name}") for name in config.models]
    sections += [(LOSSES, name, options, f"loss.{name}") for name, options in (config.loss.model_extra or {}).items()]
    sections += [(STEPS, step.kind, step.model_extra, f"steps.{index}") for index, step in enumerate(config.steps)]
    sections += [(MODELS, name, {}, "model") for name in config.members if ":" in name and name not in config.models]
    chosen = dict.fromkeys(config.loss.terms or (), "loss.terms") | {config.loss.kind: "loss.kind"}
    without_options = {name: place for name, place in chosen.items() if name not in (config.loss.model_extra or {})}
    sections += [(LOSSES, name, {}, place) for name, place in without_options.items() if ":" in name]
    for registry, name, options, place in sections:
        with located(document, f"{key}.{place}"):
            if registry is LOSSES and ":" not in name and name not in LOSSES.paths:
                raise InputError(f"unknown key. {did_you_mean(name, [*Loss.model_fields, *LOSSES.paths])}")
            schema = registry.schema(name)
            _check_base(registry.noun, registry.load(name), name)
        validated(schema, options, document, f"{key}.{place}")
    for index, entry in enumerate(config.ensemble):
        checked_config(config.decoder_tree(entry), document, f"{key}.ensemble.{index}")
    return config


def _check_base(noun: str, part: type, name: str) -> None:
    bases = {"model": ("Network", "Classic"), "loss": ("Term",), "signal step": ("SignalStep",)}[noun]
    if not any(base.__name__ in bases and base.__module__.startswith("emg.") for base in part.__mro__):
        raise InputError(f"the {noun} '{name}' must subclass {' or '.join(f'emg.{base}' for base in bases)}.")


def check_batch_size(config: Config, workers: int, document: Document, key: str) -> None:
    """Refuse a batch that is too small to give each worker a window."""
    if any(decoder.batch_size < workers for decoder in config.decoders):
        raise document.error(f"{key}.batch_size", f"must be at least the {workers} workers.")


def check_limits(limits: Limits, data: DataSet, by_row: bool, document: Document, key: str) -> None:
    """Refuse a limit that cannot be measured on `data`, split `by_row` or not. Note one that can be only in part."""
    for name in [name for name, limit in limits if limit is not None]:
        is_rate = name in ("false_activations_per_min", "false_events_per_min")
        if is_rate and data.rest is None:
            raise document.error(f"{key}.{name}", f"is measured at rest, {_NO_REST}")
        if by_row and (name == "events_in_time" or (is_rate and data.background is None)):
            raise document.error(
                f"{key}.{name}",
                "is measured on whole recordings, and split.kind: rows scores scattered windows. Split by users or by "
                f"repetitions{', or prepare the data with --background' * is_rate}.",
            )
    gestures = data.spans[~is_rest(data.spans["gesture"], data.rest)]
    if limits.delay_ms is not None and not (gestures["active_start"] > 0).any():
        document.note(
            f"{key}.delay_ms",
            "no recording holds the start of a gesture, so the delay cannot be measured. The limit is checked against "
            "the nominal delay: half of window.length_ms, half of smooth_ms, and reject.hold_ms.",
        )


def data_checker(data: DataSet, document: Document, key: str) -> Callable[[Config], None]:
    """A check that a config can run on `data`."""
    from emg.signal.preprocessor import preprocessor_for

    splits = set()
    longest = int((data.spans["stop"] - data.spans["start"]).max(initial=0))

    def check(config: Config) -> None:
        for index, decoder in enumerate(config.decoders):
            check_decoder(decoder, f"{key}.ensemble.{index - 1}" if index else key)

    def check_decoder(config: Config, key: str) -> None:
        with located(document, key):
            preprocessor = preprocessor_for(config, data)
            outside_cohorts(data, config.outside)
            if config.split not in splits:
                folds_of(data, config.split)
                splits.add(config.split)
            if preprocessor.length > (longest if config.window.labels == "span" else data.recordings["length"].max()):
                milliseconds = 1000 * longest / preprocessor.rate_hz
                raise InputError(f"window.length_ms: is longer than the longest labelled span ({milliseconds:g} ms).")
            if config.window.variant in ("relabeled", "standard") and data.rest is None:
                raise InputError(
                    f"window.variant: {config.window.variant} needs a rest gesture, and this data set has none. "
                    "Use raw or segmented, or prepare the data with --rest-label."
                )
            if config.reject.enabled and data.rest is None:
                raise InputError(f"reject: decides rest in place of a gesture, {_NO_REST}")
        with located(document, f"{key}.steps"):
            preprocessor.built_steps()

    return check
