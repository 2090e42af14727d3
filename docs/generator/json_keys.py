"""The commands' JSON, from the models that produce it."""

from collections.abc import Iterator
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from docs.generator.docstrings import of_fields
from docs.generator.markdown import paragraphs, prose, table, yaml_value
from tuner.analysis.pairing import PairComparison
from tuner.doctor.findings import DoctorReport
from tuner.effect_study.findings import EffectFindings
from tuner.evaluation.results import FinalTestOutcome
from tuner.evaluation.status import FinalTestStatus
from tuner.evaluation.table import TableRow
from tuner.searching.comparison import SearchComparison
from tuner.searching.export import Export
from tuner.searching.status import SearchStatus
from tuner.store.records.scores import Scores, WithScores

_OUTPUTS: dict[str, type[BaseModel]] = {
    "`search`, and a search's `status`, `stop`, `add` and `resume`": SearchStatus,
    "`test`, and a test's `resume`": FinalTestOutcome,
    "A test's `status` and `stop`": FinalTestStatus,
    "`compare NAME`": SearchComparison,
    "`compare NAME OTHER`": PairComparison,
    "`effects`": EffectFindings,
    "`export`": Export,
    "`doctor`": DoctorReport,
    "Each of the `rows` of `table`": TableRow,
}
_PLAIN = {str: "text", int: "integer", float: "number", bool: "true or false", NoneType: "null"}


def objects() -> str:
    """Which object each command prints, and then the keys of those and of all the objects within them."""
    models = dict.fromkeys(inner for model in _OUTPUTS.values() for inner in _models_in(model))
    index = table(("Command", "Prints"), [(commands, _kind(model)) for commands, model in _OUTPUTS.items()])
    return paragraphs(index, *map(_object, models))


def keys_of(model: type[BaseModel]) -> dict[str, tuple[Any, str | None]]:
    """The type and the meaning of each key that the model's JSON has."""
    meanings = of_fields(model)
    keys = {
        name: (each.annotation, meanings.get(name)) for name, each in model.model_fields.items() if not each.exclude
    }
    keys |= {name: (each.return_type, each.description) for name, each in model.model_computed_fields.items()}
    if issubclass(model, WithScores):
        del keys["scores"]
        keys |= keys_of(Scores)
    return keys


def _object(model: type[BaseModel]) -> str:
    rows = [(f"`{name}`", _kind(annotation), prose(meaning)) for name, (annotation, meaning) in keys_of(model).items()]
    return paragraphs(f"### {model.__name__}", prose(model.__doc__), table(("Key", "Type", "Meaning"), rows))


def _is_model(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    within = get_args(annotation)
    if _is_model(annotation):
        yield annotation
        within = tuple(inner for inner, _ in keys_of(annotation).values())
    for inner in within:
        yield from _models_in(inner)


def _kind(annotation: Any) -> str:
    """A type in words."""
    origin, within = get_origin(annotation), get_args(annotation)
    if _is_model(annotation):
        return f"[{annotation.__name__}](#{annotation.__name__.lower()})"
    if origin is Literal:
        return " or ".join(map(yaml_value, within))
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(map(_kind, within)))
    if origin in (list, tuple):
        return f"list of {_kind(within[0])}"
    if origin is dict:
        return f"name → {_kind(within[1])}"
    return _kind(within[0]) if origin is Annotated else _PLAIN.get(annotation, "any")
