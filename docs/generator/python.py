"""The public functions and classes, from their signatures and docstrings."""

import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cached_property
from pathlib import Path

import emg
import tuner
from docs.generator.docstrings import of_fields
from docs.generator.markdown import paragraphs, prose, table
from emg.decoding.runnable import RunnableModel
from emg.readers.base import Reader
from emg.runtime.advice import Advice
from emg.runtime.events import GestureEvent
from emg.runtime.monitor import SignalWarning
from emg.runtime.stream import Decisions, Stream

# Each public class, and its public members besides a dataclass's fields.
_CLASSES = {
    "Model": (RunnableModel, "stream decide predict predict_proba calibrated save"),
    "Stream": (Stream, "push new_recording finish reset save restore warnings advice predict predict_proba"),
    "Decisions": (Decisions, ""),
    "GestureEvent": (GestureEvent, ""),
    "SignalWarning": (SignalWarning, ""),
    "Advice": (Advice, ""),
    "emg.Network": (emg.Network, "takes body precomputed"),
    "emg.Classic": (emg.Classic, "takes precomputed"),
    "emg.Shape": (emg.Shape, ""),
    "emg.Term": (emg.Term, "role balanced_batches ramp ramped"),
    "emg.Task": (emg.Task, ""),
    "emg.Batch": (emg.Batch, "losses unit"),
    "emg.SignalStep": (emg.SignalStep, "causal start"),
    "emg.readers.base.Reader": (Reader, "name accepts rate_hz select read describe split"),
}


def functions() -> str:
    blocks = []
    for name in tuner.__all__:
        if inspect.isfunction(function := getattr(tuner, name)):
            blocks += [f"### tuner.{name}", f"`{_call(name, function)}`", prose(function.__doc__)]
    return paragraphs(*blocks)


def classes() -> str:
    blocks = []
    for title, (owner, members) in _CLASSES.items():
        meanings = of_fields(owner)
        rows = (
            [(f"`{field.name}`", prose(meanings.get(field.name))) for field in fields(owner)]
            if is_dataclass(owner)
            else []
        )
        rows += [_member(name, getattr(owner, name), meanings) for name in members.split()]
        blocks += [f"### {title}", prose(owner.__doc__), table(("Member", "Meaning"), rows)]
    return paragraphs(*blocks)


def _member(name: str, member: object, meanings: dict[str, str]) -> tuple[str, str]:
    if inspect.isfunction(member):
        return f"`{_call(name, member)}`", prose(member.__doc__)
    return f"`{name}`", prose(member.__doc__ if isinstance(member, property | cached_property) else meanings.get(name))


def _call(name: str, function: Callable[..., object]) -> str:
    """The signature, without annotations and with each default as one would write it."""
    parameters = []
    for each in inspect.signature(function).parameters.values():
        default = str(each.default) if isinstance(each.default, Path) else each.default
        if each.name != "self":
            parameters.append(
                each.replace(annotation=each.empty, default=... if inspect.ismethod(default) else default)
            )
    return f"{name}{inspect.Signature(parameters)}".replace("Ellipsis", "...")
