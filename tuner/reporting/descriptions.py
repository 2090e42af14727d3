"""What a trial is, in words."""

from collections.abc import Mapping

from emg.config import Config
from tuner.formatting.words import counted, trial_numbers
from tuner.spaces.distribution import label, shown
from tuner.spaces.document import ConfigTree
from tuner.store.records import BASELINE, TrialRecord

_MOST_CHANGES = 3
_MODELS = {
    "mhcnn": "a multi-horizon CNN",
    "cnn": "a CNN",
    "lstm": "an LSTM",
    "mlp": "an MLP on features",
    "lstm_hcf": "an LSTM on features",
    "cnn_hcf": "a CNN on features",
    "compact_cnn": "a compact CNN",
    "resnet": "a ResNet",
    "tcn": "a temporal CNN",
    "shallow": "a shallow network on features",
    "power_mlp": "an MLP on signal statistics",
    "in_context": "a network that adapts to its wearer",
    "power_lda": "LDA on signal statistics",
    "lda": "LDA on features",
    "forest": "a random forest",
    "sgd": "a linear classifier",
    "knn": "a nearest-neighbour classifier",
}


def model_names(config: ConfigTree) -> list[str]:
    """Every model that votes in a config. It is not validated, since a user's own model may not be installed here."""
    first = config.get("model", Config.model_fields["model"].default)
    decoders = [first, *(entry.get("model", first) for entry in config.get("ensemble") or ())]
    return [name for model in decoders for name in ([model] if isinstance(model, str) else model)]


def model_text(config: ConfigTree) -> str:
    """`a compact CNN`, `a vote of 3 models`."""
    first, *others = model_names(config)
    return f"a vote of {1 + len(others)} models" if others else _MODELS.get(first, f"the model {first}")


def role_text(trial: TrialRecord) -> str:
    """That it is the baseline, or what it is an ensemble of. Empty for any other trial."""
    if not trial.ensemble_of:
        return "Baseline: the space's defaults" if trial.id == BASELINE else ""
    default = "; the default ensemble" if trial.is_default_ensemble else ""
    return f"Vote of {', '.join(model_names(trial.config))} ({trial_numbers(trial.ensemble_of)}{default})"


def name_of(trial: TrialRecord) -> str:
    """A test compares with the baseline's default values, so it has that name only while a sweep has changed none."""
    is_unswept = all(trial.params.get(key, values[0]) == values[0] for key, values in trial.sweep.items())
    return "The baseline" if trial.id == BASELINE and is_unswept else f"Trial {trial.id}"


def makeup_text(trial: TrialRecord, trials: Mapping[int, TrialRecord]) -> str:
    """Which of the search's `trials` vote in it, or else how it differs from the baseline."""
    first, own = trials[BASELINE], trial.params
    baseline = f"The baseline is {model_text(first.config)} with the space's default settings."
    if trial.ensemble_of:
        voters = [f"{model_text(trials[number].config)} (trial {number})" for number in trial.ensemble_of]
        return f"The vote is among {', '.join(voters[:-1])} and {voters[-1]}. {baseline}"
    defaults = first.params | {key: values[0] for key, values in first.sweep.items()}
    changed = [key for key in own if key not in defaults or label(own[key]) != label(defaults[key])]
    changed.sort(key=lambda key: isinstance(own[key], float))  # choices tell more than tuned numbers do
    changes = [
        f"`{key}` is {shown(own[key])}" + (f" instead of {shown(defaults[key])}" if key in defaults else "")
        for key in changed[:_MOST_CHANGES]
    ]
    if others := changed[_MOST_CHANGES:]:
        changes.append(f"the leaderboard has {counted(len(others), 'more difference')}")
    return f"{baseline} In trial {trial.id}, {'; '.join(changes)}." if changes else baseline
