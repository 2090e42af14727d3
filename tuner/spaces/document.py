"""YAML as people write it, with the line of every key kept for messages."""

import logging
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from emg.errors import InputError
from emg.text import decode, is_legacy, read_bytes

MAX_BYTES = 256 * 1024
MAX_DEPTH = 20
MAX_VALUES = 20_000  # with aliases expanded

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False, "yes": True, "no": False}
_WORDS |= {"on": True, "off": False}
_INFINITY = re.compile(r"[-+]?\.?inf(inity)?")
_WHOLE = re.compile(r"[-+]?\d{1,3}(_\d{3}){1,5}|[-+]?\d{1,18}", re.ASCII)
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u2212": "-", "\u201c": '"', "\u201d": '"'})

ConfigTree = dict[str, Any]
"""A config or a search space as YAML holds it: nested sections of plain values, not yet checked against a schema."""
Params = dict[str, Any]
"""Values of a config tree by their dotted keys, such as `{"norm.kind": "running"}`."""
DESCEND = object()


@dataclass
class Document:
    """A parsed YAML file that knows where each of its keys was written."""

    source: str
    tree: Any = None
    places: dict[str, str] = field(default_factory=dict)
    """Dotted key → where it was written."""

    def place(self, key: str) -> str:
        """Where `key` was written, or else the nearest key above it."""
        while key and key not in self.places:
            key = key.rpartition(".")[0]
        return self.places.get(key, self.source)

    def error(self, key: str, cause: str) -> InputError:
        """An error that names `key` and its place."""
        return InputError(self._message(key, cause))

    def note(self, key: str, remark: str) -> None:
        """Tell the user something about `key` that is no error."""
        note(self._message(key, remark))

    def set(self, key: str, value: Any, place: str) -> None:
        """Give a dotted key a value that was written at `place`, such as a flag."""
        *parents, last = key.split(".")
        self.places = {k: v for k, v in self.places.items() if not k.startswith(f"{key}.")} | {key: place}
        section = self.tree
        try:
            for parent in parents:
                if isinstance(section, dict) and section.get(parent) is None:
                    section[parent] = {}
                section = section[int(parent) if isinstance(section, list) else parent]
            section[int(last) if isinstance(section, list) else last] = value
        except (TypeError, ValueError, IndexError):
            raise self.error(key, "there is no such place to set.") from None

    def _message(self, key: str, text: str) -> str:
        return ": ".join(filter(None, [self.place(key), key, text]))


def note(message: str) -> None:
    """Tell the user something that is no error."""
    logging.getLogger("emg-tune").warning("Note: %s", message)


@contextmanager
def notes_once() -> Iterator[None]:
    """Within this, a note that was given already is not given again."""
    given: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        known = record.getMessage() in given
        given.add(record.getMessage())
        return not known

    logging.getLogger("emg-tune").addFilter(is_new)
    try:
        yield
    finally:
        logging.getLogger("emg-tune").removeFilter(is_new)


def read_document(path: Path) -> Document:
    content = read_bytes(path, max_bytes=MAX_BYTES)
    document = parse_document(decode(content, str(path)), str(path))
    if is_legacy(content):
        for key, value in flattened(document.tree).items():
            if key != "description" and not f"{key}{value}".isascii():
                guess = f"not UTF-8, so read as Windows-1252: {value}. If that is wrong, save the file as UTF-8."
                document.note(key, guess)
    return document


def parse_document(text: str, source: str) -> Document:
    document = Document(source)
    # YAML forbids tabs, but editors put them in. Beside indenting spaces, their width would be a guess.
    tabs, spaces = (re.search(rf"^{indent}[ \t]*[^\s#]", text, re.MULTILINE) for indent in (" *\t", " "))
    if tabs and spaces:
        number = text.count("\n", 0, tabs.start()) + 1
        raise InputError(f"{source}, line {number}: indented with a tab, and other lines with spaces. Use spaces.")
    text = text.translate(_TYPOGRAPHY).expandtabs(4)
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):  # before composing, which recurses
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise InputError(f"{source}: nested more than {MAX_DEPTH} deep, which is the limit.")
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = f", line {mark.line + 1}" if mark else ""
        cause = " ".join(filter(None, [error.context, error.problem]))
        raise InputError(f"{source}{line}: not valid YAML: {cause}. Check the indentation and brackets.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}.") from None
    document.tree = root and _Builder(document).build(root, "", 0)
    return document


class _Builder:
    """Turns YAML nodes into plain values, and notes the line of each key."""

    def __init__(self, document: Document) -> None:
        self.document, self.values = document, 0

    def build(self, node: yaml.Node, key: str, depth: int) -> Any:
        self.values += 1
        if self.values > MAX_VALUES or depth > MAX_DEPTH:
            raise InputError(
                f"{self.document.source}: with its aliases expanded it exceeds the limit of {MAX_VALUES} "
                f"values or {MAX_DEPTH} levels."
            )
        if node.tag not in ("tag:yaml.org,2002:str", "tag:yaml.org,2002:seq", "tag:yaml.org,2002:map"):
            raise self.document.error(key, f"YAML tags such as {node.tag} are not read. Write a plain value.")
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else scalar(node.value)
        prefix = f"{key}." if key else ""
        if isinstance(node, yaml.SequenceNode):
            self._refuse_decimal_commas(node.value, key)
            if key == "search.constraints":  # each has its own line
                for index, item in enumerate(node.value):
                    self.document.places[f"{key}.{index}"] = f"{self.document.source}, line {item.start_mark.line + 1}"
            return [self.build(item, f"{prefix}{index}", depth + 1) for index, item in enumerate(node.value)]
        self._refuse_decimal_commas([part for pair in node.value for part in pair], key)
        merged: ConfigTree = {}
        own: ConfigTree = {}
        for name, value in node.value:
            place = f"{self.document.source}, line {name.start_mark.line + 1}"
            if not isinstance(name, yaml.ScalarNode):
                raise InputError(f"{place}: a key must be a plain name.")
            if name.value in own:
                first = self.document.places[prefix + name.value].rpartition(", ")[2]
                raise InputError(f"{place}: {prefix}{name.value}: repeats the key of {first}. Keep one of them.")
            if name.value == "<<" and isinstance(value, yaml.MappingNode):
                merged |= self.build(value, key, depth + 1)
            else:
                self.document.places[prefix + name.value] = place
                own[name.value] = self.build(value, prefix + name.value, depth + 1)
        return merged | own

    def _refuse_decimal_commas(self, items: list[yaml.Node], key: str) -> None:
        """Refuse [0,5, 0,9], which YAML reads as four numbers. Commas both with and without a space give it away."""
        gaps = [
            (f"{a.value},{b.value}", b.start_mark.index - a.end_mark.index)
            for a, b in pairwise(items)
            if isinstance(a.value, str) and isinstance(b.value, str)
        ]
        tight = [text for text, gap in gaps if gap == 1 and re.fullmatch(r"-?\d+,\d+(e-?\d+)?", text)]
        if tight and any(gap > 1 for _, gap in gaps):
            raise self.document.error(
                key, f"{tight[0]} may hold a decimal comma. Write a point, or a space after the comma for two values."
            )


def scalar(text: str) -> Any:
    """The value of unquoted text. Unlike in YAML 1.1, `1e-4` and `inf` are numbers, `010` is ten and `1:30` is text."""
    lower = text.lower()
    if lower in _WORDS:
        return _WORDS[lower]
    if _INFINITY.fullmatch(lower):
        return -math.inf if lower[0] == "-" else math.inf
    if _WHOLE.fullmatch(lower):
        return int(lower)
    return float(lower) if _DECIMAL.fullmatch(lower) else text


def flattened(tree: Any, prefix: str = "") -> Params:
    """A tree's values by their dotted keys. Lists of plain values stay whole."""
    if isinstance(tree, list | tuple) and any(isinstance(item, dict) for item in tree):
        tree = dict(enumerate(tree))
    if not isinstance(tree, dict):
        return {prefix[:-1]: list(tree) if isinstance(tree, tuple) else tree}
    return {k: v for key, value in tree.items() for k, v in flattened(value, f"{prefix}{key}.").items()}


def rebuilt(node: Any, replacement: Callable[[Any, str], Any], prefix: str = "") -> Any:
    """A copy of a tree in which each part is `replacement(part, dotted key)`, unless that says to `DESCEND`."""

    def child(part: Any, name: str | int) -> Any:
        replaced = replacement(part, f"{prefix}{name}")
        return rebuilt(part, replacement, f"{prefix}{name}.") if replaced is DESCEND else replaced

    if isinstance(node, dict):
        return {name: child(part, name) for name, part in node.items()}
    if isinstance(node, list):
        return [child(part, index) for index, part in enumerate(node)]
    return node
