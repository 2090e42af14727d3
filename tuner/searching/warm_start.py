"""`search --from`: the best configs of an earlier search, to begin another with."""

from emg.errors import InputError
from tuner.searching.leaderboard import ranked_trials
from tuner.spaces.document import Params, flattened
from tuner.store.records import Folder

_TAKEN = 3


def best_values(earlier: Folder) -> list[Params]:
    """The values of the best few finished trials, by dotted key. An ensemble stands for the trials in it."""
    trials = earlier.trials()
    finished = [each.trial for each in ranked_trials(earlier) if each.trial.state == "finished"]
    if not finished:
        name = earlier.path.name
        raise InputError(f"--from {name}: it has no finished trial to start from. See `emg-tune status {name}`.")
    numbers = dict.fromkeys(number for trial in finished[:_TAKEN] for number in trial.ensemble_of or [trial.id])
    return [flattened(trials[number].config) | trials[number].params for number in numbers]
