"""The keys of a search space, from the models that check them."""

from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from docs.generator.docstrings import of_fields
from docs.generator.markdown import paragraphs, prose, table, yaml_value
from emg.config import SWEEPABLE, Config
from tuner.spaces.settings import Settings


def config_keys() -> str:
    return paragraphs(*_sections(Config(), ""))


def search_keys() -> str:
    return paragraphs(*_sections(Settings(), "search."))


def _sections(defaults: BaseModel, prefix: str) -> Iterator[str]:
    """A table of the plain keys, and then each section under a heading."""
    fields, meanings = type(defaults).model_fields, of_fields(type(defaults))
    rows = [
        (f"`{prefix}{name}`", yaml_value(value), _meaning(prefix + name, fields[name].annotation, meanings.get(name)))
        for name, value in defaults
        if not isinstance(value, BaseModel)
    ]
    yield table(("Key", "Default", "Meaning"), rows)
    for name, value in defaults:
        if isinstance(value, BaseModel):
            yield from (f"### {prefix}{name}", prose(value.__doc__), *_sections(value, f"{prefix}{name}."))


def choices_in(annotation: Any) -> list[str]:
    """The values of an annotation that lists all that it allows."""
    return [yaml_value(each) for each in get_args(annotation)] if get_origin(annotation) is Literal else []


def _meaning(key: str, annotation: Any, docstring: str | None) -> str:
    choices, text = choices_in(annotation), prose(docstring)
    listed = "" if all(choice in text for choice in choices) else f"One of {', '.join(choices)}."
    return " ".join(filter(None, [listed, text, "*Can be swept.*" if key in SWEEPABLE else ""]))
