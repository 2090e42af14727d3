"""What a final test does with the `search:` section of its config files, and with the caller's own settings."""

from collections.abc import Callable
from typing import Any

from emg.config import Objective, Section
from tuner.spaces.config_file import Origin
from tuner.spaces.document import Document
from tuner.spaces.settings import Resources, Settings
from tuner.spaces.validation import validated

_SHARED = (*Resources.model_fields, "storage")
"""The settings that hold for all configs of one test."""
_PER_CONFIG = {
    "objective": ("objective", "kind"),
    "k": ("objective", "k"),
    "scenarios": ("objective", "scenarios"),
    "limits": ("objective", "limits"),
    "calibrate": ("objective", "calibrate"),
    "seed": ("origin", "seed"),
}
"""The settings that each config has for itself, with the section and key under which `export` writes them."""


def note_search_only_settings(document: Document) -> None:
    """Say which settings have no meaning in a test. They are no error, so that a search space can be tested."""
    if keys := [key for key in _written(document) if key not in (*_SHARED, *_PER_CONFIG)]:
        document.note(
            "search",
            f"only a search uses {', '.join(keys)}. A test trains each config once per seed, without pruning or a "
            "time limit.",
        )


def shared_settings(files: list[Document], flags: Document, fits: Callable[[Resources], bool]) -> Settings:
    """The resources and storage of the whole test. Files must agree on whatever the flags leave open.

    Workers and CPUs that nobody names are those of the configs' searches, if these agree and such a trial `fits`.
    """
    merged = Document(flags.source, {"search": {}})
    for key in _SHARED:
        sources = [flags] if key in _written(flags) else [file for file in files if key in _written(file)]
        if not sources:
            continue
        first, path = sources[0], f"search.{key}"
        value = _setting(first, key)
        for other in sources[1:]:
            if _setting(other, key) != value:
                raise other.error(
                    path,
                    f"is {_setting(other, key)}, but {value} in {first.place(path)}. It holds for the whole test, so "
                    "make the files agree or test them one by one.",
                )
        merged.set(path, value, first.place(path))
    settings = validated(Settings, merged.tree["search"], merged, "search")
    searched = settings.model_copy(update=_resources_of_searches(files) | _given(settings))
    splits_gpus = searched.workers > 1 and 0 < searched.gpus < 1
    return searched if searched != settings and not splits_gpus and fits(searched) else settings


def _resources_of_searches(files: list[Document]) -> dict[str, int]:
    origins = [validated(Origin, file.tree.get("origin"), file, "origin") for file in files]
    used = {key: {getattr(origin, key) for origin in origins} - {None} for key in ("workers", "cpus")}
    return {key: counts.pop() for key, counts in used.items() if len(counts) == 1}


def goal_and_origin(file: Document, flags: Document) -> tuple[Objective, Origin]:
    """One config's objective and origin, with what `search:` or the flags say of them."""
    sections = {
        "objective": _given(validated(Objective, file.tree.get("objective"), file, "objective")),
        "origin": _given(validated(Origin, file.tree.get("origin"), file, "origin")),
    }
    for key, (section, name) in _PER_CONFIG.items():
        if key in _written(flags):
            sections[section][name] = _setting(flags, key)
        elif key in _written(file):
            value = _setting(file, key)
            if (other := sections[section].setdefault(name, value)) != value:
                raise file.error(f"search.{key}", f"is {value}, but {section}.{name} is {other}. Keep one of them.")
    return Objective(**sections["objective"]), Origin(**sections["origin"])


def limits_place(file: Document, flags: Document) -> tuple[Document, str]:
    """The document and the key at which a config's limits were written."""
    for document in (flags, file):
        if "limits" in _written(document):
            return document, "search.limits"
    return file, "objective.limits"


def _given(section: Section) -> dict[str, Any]:
    return {name: value for name, value in section if name in section.model_fields_set}


def _written(document: Document) -> list[str]:
    return list(document.tree.get("search") or ())


def _setting(document: Document, key: str) -> Any:
    settings = validated(Settings, document.tree["search"], document, "search")
    return settings.goal.limits if key == "limits" else getattr(settings, key)
