"""Reading a file of an earlier format so that it gives the results that it gave then."""

from collections.abc import Iterator
from typing import Any

from emg.config.catalogue import MODELS
from emg.errors import InputError
from tuner.spaces.document import ConfigTree, Document

_IGNORED_BY_MODELS_OF_FEATURES = ("align", "adapt", "memory", "augment.rotation", "split.turned_share")


def keep_earlier_results(document: Document) -> None:
    """Switch off what the models of a config or space ignored in the format that the file states."""
    version = document.tree.get("format_version")
    if version is not None and version < 3:
        for section in ("config", "baseline"):
            if isinstance(document.tree.get(section), dict):
                _switch_off_ignored(document, section, version)


def keep_recorded_results(record: dict[str, Any]) -> None:
    """The same for the space or the configs in a search's or a test's record, without a note."""
    if record["format_version"] >= 3:
        return
    tested = [each.get("config") for each in record.get("configs") or () if isinstance(each, dict)]
    for tree in (record.get("space"), record.get("config"), *tested):
        if isinstance(tree, dict):
            _without_ignored(tree)


def _switch_off_ignored(document: Document, section: str, version: int) -> None:
    in_use, switched_off = _without_ignored(document.tree[section])
    if in_use:
        remedy = "so they stay off. To use them, state format_version: 3"
        if not switched_off:
            remedy = "but this space has models of the signal too, so they now act on all its trials"
        keys = ", ".join(dict.fromkeys(in_use))
        document.note(section, f"in format {version}, models of features ignored {keys}, {remedy}.")


def _without_ignored(tree: ConfigTree) -> tuple[list[str], bool]:
    """Change `tree` in place. Return the keys in use that its models of features ignored, and whether they are off."""
    try:
        names = list(_strings(tree.get("model")))
        are_networks = [MODELS.declared(name, "is_network") for name in names]
        of_features = [MODELS.declared(name, "takes") != "signal" for name in names]
    except (InputError, AttributeError):  # a wrong name, or a class that is no model, which a later check reports
        return [], True
    if not all(are_networks):  # classic models were never augmented
        for augment in _alternatives(tree.get("augment")):
            augment.setdefault("classic_models", False)
    if not any(of_features):
        return [], True
    in_use = []
    for key in _IGNORED_BY_MODELS_OF_FEATURES:
        parent, _, name = key.rpartition(".")
        for holder in _alternatives(tree.get(parent)) if parent else [tree]:
            value = holder.get(name)
            if any(each.get("enabled") for each in _alternatives(value)) if name in ("align", "memory") else value:
                in_use.append(key)
            if all(of_features):
                holder.pop(name, None)
    return in_use, all(of_features)


def _strings(node: Any) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, dict | list):
        for part in node.values() if isinstance(node, dict) else node:
            yield from _strings(part)


def _alternatives(node: Any) -> list[ConfigTree]:
    """A section, or all the sections of a choice between some."""
    sections = [node]
    if isinstance(node, dict) and isinstance(node.get("choice"), list):
        sections = [*node["choice"], node.get("default")]
    return [section for section in sections if isinstance(section, dict)]
