"""The shipped spaces, and the models, losses, signal steps and features that a config can name."""

from docs.generator.docstrings import of_module, of_part
from docs.generator.markdown import paragraphs, prose, table, yaml_value
from docs.generator.settings import choices_in
from emg.config.catalogue import LOSSES, MODELS, STEPS
from emg.config.registry import Registry
from emg.signal.features import GROUPS, LIBEMG, OWN
from tuner.spaces.document import read_document
from tuner.spaces.loading import shipped_spaces


def spaces() -> str:
    rows = [(f"`{name}`", prose(read_document(path).tree["description"])) for name, path in shipped_spaces().items()]
    return table(("Name", "Searches"), rows)


def models() -> str:
    return _catalogue(MODELS, {"Input": "takes"})


def losses() -> str:
    return _catalogue(LOSSES, {"Term": "role"})


def steps() -> str:
    return _catalogue(STEPS, {})


def features() -> str:
    return paragraphs(
        prose(of_module("emg.signal.features")),
        table(("Group", "Features"), [(f"`{name}`", ", ".join(members)) for name, members in GROUPS.items()]),
        f"The single features are LibEMG's {', '.join(sorted(LIBEMG))}, and our own {', '.join(sorted(OWN))}.",
    )


def _catalogue(registry: Registry, constants: dict[str, str]) -> str:
    """A row for each part, with a column for each of its class's `constants`."""
    rows = []
    for name in registry.paths:
        declared = [registry.declared(name, constant) for constant in constants.values()]
        rows.append((f"`{name}`", *declared, prose(of_part(registry.load(name))), _options(registry, name)))
    return table(("Name", *constants, "Description", "Options and defaults"), rows)


def _options(registry: Registry, name: str) -> str:
    options = []
    for option, field in registry.schema(name).model_fields.items():
        default = yaml_value(field.default)
        others = [choice for choice in choices_in(field.annotation) if choice != default]
        options.append(f"`{option}`: {default}" + (f" (or {', '.join(others)})" if others else ""))
    return "; ".join(options)
