"""Turning a search space into a study of its settings' effects."""

from emg.data.store import DataSet
from emg.errors import did_you_mean
from emg.evaluation.statistics import ENOUGH_USERS
from tuner.spaces.contrasts import Design
from tuner.spaces.distribution import label
from tuner.spaces.document import Document, flattened, note
from tuner.spaces.settings import Confirm, EnsembleSettings, Settings
from tuner.spaces.space import Space, overlap

_FOLDS = 3
_USUAL_SEEDS = 5


def fit_config_to_study(document: Document, data: DataSet) -> None:
    """Apply the file's `for_effects`, and score the training users too if the validation users are few."""
    values = document.tree.get("for_effects") or {}
    if not isinstance(values, dict):
        raise document.error("for_effects", "a section of config keys is needed here, such as {epochs: 2}.")
    given = [key for key, place in document.places.items() if place == "--set"]
    own = {
        key: value for key, value in flattened(values).items() if not any(overlap(f"config.{key}", k) for k in given)
    }
    for key, value in own.items():
        document.set(f"config.{key}", value, document.place(f"for_effects.{key}"))
    if own:
        changes = ", ".join(f"{key}={label(value)}" for key, value in own.items())
        note(f"To measure effects, the space's for_effects sets {changes}. --set overrides that.")
    written = flattened(document.tree["config"])
    by_user = written.get("split.kind", "users") in ("users", "auto") and data.split.train
    if by_user and written.get("split.folds", "auto") == "auto" and 0 < len(data.split.val) < ENOUGH_USERS:
        document.set("config.split.folds", min(_FOLDS, len(data.split.train + data.split.val)), "--effects")


def settings_of_study(settings: Settings, space: Space, document: Document) -> Settings:
    """The settings without what looks for a winner. With no budget given, it is that of a few seeds of everything."""
    for key in settings.measured_keys:
        if not any(overlap(key, searched) for searched in space.distributions):
            raise document.error(
                "search.effects",
                f"the space does not search '{key}'. {did_you_mean(key, space.distributions)} "
                f"To measure another key, give its values, as in --set '{key}={{choice: [A, B], default: A}}'.",
            )
    design = Design(space, settings.measured_keys)
    if not design.conditions.keys() & {contrast.key for contrast in design.contrasts}:
        raise document.error("search.effects", "there is nothing to measure, as no searched setting affects a trial.")
    for changes in (each for contrast in design.contrasts for each in (contrast.under, contrast.changes)):
        if broken := space.broken_constraint(changes):
            cause = f'a study of effects tries {label(changes)}, which breaks "{broken.text}". Narrow that setting.'
            raise document.error("search.constraints", cause)
    trials = settings.trials or (None if settings.time else _USUAL_SEEDS * len(design.trainings))
    if trials and trials < len(design.trainings):
        note(f"Trying every value once takes {len(design.trainings)} trials, so {trials} will leave some unmeasured.")
    unused = {
        "sampler": "random",
        "sampler_options": {},
        "scheduler": "none",
        "portfolio": [],
        "shrink_leads": False,
        "confirm": Confirm(),
        "ensemble": EnsembleSettings(),
    }
    return settings.model_copy(update=unused | {"trials": trials})
