"""The warnings that go with a search's or a test's figures."""

from emg.config import Limits
from emg.evaluation.statistics import few_users_warning
from tuner.formatting.control import figures_text
from tuner.formatting.words import counted
from tuner.spaces.document import ConfigTree
from tuner.store.records import FinalTest, Header, TrialRecord, Usability

SIMULATED = "The data is simulated: these figures say nothing of real people."
_SPLIT_UNITS = {"repetitions": "repetition", "rows": "row"}


def caveats(header: Header, config: ConfigTree | None, users: int) -> list[str]:
    """What a reader must know about figures that `config` got on this many `users`."""
    notes = list(header.notes) if isinstance(header, FinalTest) else []
    if header.data.simulated:
        notes.append(SIMULATED)
    if unit := _SPLIT_UNITS.get((config or {}).get("split", {}).get("kind")):
        notes.append(f"Not cross-user: the split is by {unit}, so the same people are trained on and scored.")
    if not isinstance(header, FinalTest) and (count := header.settings.calibrate):
        notes.append(
            f"Not strangers' scores: each user calibrated with {counted(count, 'repetition')} of each gesture."
        )
    if users and (warning := few_users_warning(users, "the test" if isinstance(header, FinalTest) else "the search")):
        notes.append(warning)
    return notes


def limits_text(limits: Limits) -> str:
    """`at most 5 false activations per minute and 300 ms of delay`."""
    return f"at most {figures_text(dict(limits))}"


def usability_text(usability: Usability, trial: TrialRecord | None = None) -> str:
    """`7.2 false activations per minute and 250 ms of delay`, and the `trial`'s costs if they are over the limits."""
    costs = trial.costs if trial and usability.cost_excess else {}
    return figures_text(dict(usability) | costs)
