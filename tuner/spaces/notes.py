"""Notes on a search space that is valid, but probably does not do what its author meant."""

from collections import defaultdict
from collections.abc import Callable

from emg.config import Loss
from emg.config.catalogue import LOSSES
from emg.data.store import DataSet
from tuner.spaces.distribution import label
from tuner.spaces.document import ConfigTree, Document, flattened, note
from tuner.spaces.settings import Settings
from tuner.spaces.space import BUILT_IN, Space, overlap

_NO_RING = "Alignment and rotation are off. If the electrodes go evenly round the arm, prepare the data with --ring."
_NO_SIGNAL = "Alignment, rotation, self-calibration and the memory are off, as the data set holds no signal."
_NO_BACKGROUND = (
    "The data set has no background activity, so none is trained on, and false activations are counted only at rest. "
    "To add some, prepare the data with --background."
)


def note_missing_data(written: ConfigTree, data: DataSet) -> None:
    """Say if the space relies on a ring of electrodes, a signal or background activity that the data set lacks."""
    switched_on = [key for key, value in flattened(written).items() if value]
    of_ring = ("align.enabled", "augment.rotation")
    of_signal = (*of_ring, "adapt", "memory.enabled")
    if not data.description.ring and any(key.startswith(of_ring) for key in switched_on):
        note(_NO_RING)
    if data.description.kind == "features" and any(key.startswith(of_signal) for key in switched_on):
        note(_NO_SIGNAL)
    if written.get("background_share") and data.background is None:
        note(_NO_BACKGROUND)


def note_moved_defaults(before_overrides: ConfigTree, space: Space, document: Document) -> None:
    """Say where a distribution from `--set` has no `default`, and so moves the baseline from the space's own value."""
    earlier, written = flattened(before_overrides), flattened(document.tree["config"])
    for key, found in space.distributions.items():
        own = earlier.get(f"{key}.default", earlier.get(key, found.default))
        is_open = document.place(f"config.{key}") == "--set" and f"{key}.default" not in written
        if is_open and own != found.default and found.holds(own):
            document.note(
                f"config.{key}",
                f"the baseline now has {label(found.default)}, where the space had {label(own)}. "
                f"To keep that, add `default: {label(own)}`.",
            )


def note_unchosen_terms(space: Space, document: Document) -> None:
    """Say where an embedding term acts on trials that do not choose it, or is off in trials that do.

    Such a term acts whenever it has a section under `loss` and its weight is not 0, whatever `loss.kind` is,
    unless `loss.terms` lists those that act.
    """
    loss, distributions = space.tree.get("loss") or {}, space.distributions
    if "loss" in distributions or loss.get("terms") is not None or not space.can_affect("loss"):
        return
    kinds = distributions["loss.kind"].values if "loss.kind" in distributions else [loss.get("kind", "base")]
    for term, options in loss.items():
        key = f"loss.{term}"
        if term in Loss.model_fields or LOSSES.declared(term, "role") != "embedding" or key in distributions:
            continue
        weight = distributions.get(f"{key}.weight")
        weights = weight.values if weight else [(options or {}).get("weight")]  # None stands for the term's default
        other_kinds = [kind for kind in kinds if kind != term]
        if 0 in weights:
            if term in kinds:
                cause = f"a weight of 0 switches the {term} term off, even in trials whose loss.kind is {term}."
                document.note(f"config.{key}.weight", f"{cause} Give it a weight above 0 if they should all have it.")
        elif other_kinds and term in kinds:
            document.note(
                f"config.{key}",
                f"these options add the {term} term to every trial, also where loss.kind is {', '.join(other_kinds)}. "
                f"To give them only to trials that choose {term}, choose between whole sections: "
                f"loss: {{choice: [{{kind: {other_kinds[0]}}}, {{kind: {term}, {term}: {{...}}}}]}}.",
            )
        elif other_kinds and weights == [None]:
            document.note(
                f"config.{key}",
                f"these options add the {term} term to every trial, although loss.kind is never {term}. If that is "
                f"meant, write its weight too. To try both, set {key}.weight to a choice that includes 0.",
            )


def note_idle_options(
    space: Space, settings: Settings, document: Document, is_users_own: Callable[[str], bool]
) -> None:
    """Say which of the user's own options affect no trial, in one note for the file and one for `--set`."""
    idle = [f"config.{key}" for key in _idle_config_keys(space)] + [f"search.{key}" for key in _idle_settings(settings)]
    by_source = defaultdict(list)
    for key in filter(is_users_own, idle):
        by_source[document.place(key).partition(", line ")[0]].append(key)
    for source, keys in by_source.items():
        note(
            f"{source}: no trial is affected by {', '.join(keys)}. Choose the model, loss or mode that an option "
            "belongs to, or leave the option out."
        )


def _idle_config_keys(space: Space) -> list[str]:
    """The keys that are searched, or set to other than their default, and yet matter in no trial."""
    fixed = [
        key
        for key, value in flattened(space.tree).items()
        if value != BUILT_IN.get(key) and not any(overlap(key, searched) for searched in space.distributions)
    ]
    on_a_ring = Space(space.tree, space.distributions, ring=True)  # a missing ring has a note of its own
    return [key for key in [*space.distributions, *fixed] if not on_a_ring.can_affect(key)]


def _idle_settings(settings: Settings) -> list[str]:
    prunes = settings.scheduler in ("asha", "paired")
    in_use = {
        "k": settings.objective in ("mean_std", "pareto"),
        "startup_trials": settings.sampler in ("tpe", "gp"),
        "sampler_options": settings.sampler != "grid",
        "portfolio": settings.sampler != "grid",
        "share_time": settings.sampler != "grid",
        "ensemble": settings.ensemble.most > 1,
        "grace": prunes,
        "reduction": prunes,
    }
    defaults = Settings()
    return [key for key, used in in_use.items() if not used and getattr(settings, key) != getattr(defaults, key)]
