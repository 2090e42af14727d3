"""Why a trial's objective in a test is not the one on the leaderboard."""

from statistics import fmean

from tuner.evaluation.results import ConfigResult
from tuner.formatting.terms import objective_text
from tuner.formatting.words import counted, first_few, percent
from tuner.searching.leaderboard import RankedTrial
from tuner.spaces.document import ConfigTree, flattened
from tuner.store.records import FinalTest, Scores, Search


def reasons_for_difference(search: Search, entry: RankedTrial, test: FinalTest, result: ConfigResult) -> list[str]:
    """A sentence for each way in which the two were measured differently. `entry` is the trial that was tested."""
    tested, goal, split = test.configs[result.index], search.settings.goal, entry.trial.config.get("split", {})
    reasons = [_who_was_scored(search, entry, test, result)]
    if edited := edited_keys(entry.trial.config, tested.config):
        reasons.append(f"The tested config differs from the trial's in {first_few(edited, 3)}.")
    if objective_text(tested.objective) != objective_text(goal):
        reasons.append(f"The test's objective is {objective_text(tested.objective)}.")
    if goal.calibrate:
        reasons.append("The leaderboard scores each user after a calibration, and the test's figure is before any.")
    if goal.scenarios != "shuffled" and len(result.scenarios) > 1:
        combine, played = min if goal.scenarios == "worst" else fmean, result.scenarios.values()
        users = [combine([each.users[user] for each in played if user in each.users]) for user in result.users]
        alike = percent(Scores.of(users, goal).objective)
        reasons.append(
            f"The leaderboard takes each user's {goal.scenarios} over {len(played)} orders of the gestures, and the "
            f"test's figure only the random one. Taken alike, the test gives {alike}."
        )
    if split.get("turned_share") and search.data.ring:
        reasons.append(f"The leaderboard scores {split['turned_share']:.0%} of its users as if their band were turned.")
    refitted = tested.config["split"].get("final") == "refit"
    return [*reasons, f"The test trained the model afresh{', on the validation data too' if refitted else ''}."]


def _who_was_scored(search: Search, entry: RankedTrial, test: FinalTest, result: ConfigResult) -> str:
    if test.data.fingerprint != search.data.fingerprint:
        scored = f"another data set, {test.data.name}"
    elif result.folds:
        scored = f"all {counted(len(result.users), 'user')} in turn, in {result.folds} folds"
    elif (kind := test.configs[result.index].config["split"]["kind"]) != "users":
        scored = f"other {kind} of the same people"
    else:
        scored = counted(len(result.users), "other user" if result.cross_user else "test user")
    chosen = "" if entry.trial.is_default else ", on whom this trial was chosen, which tends to flatter it"
    return f"The test scores {scored}. The leaderboard scores {counted(len(entry.users), 'validation user')}{chosen}."


def edited_keys(searched: ConfigTree, tested: ConfigTree) -> list[str]:
    """`export` adds the defaults of a config's parts and drops the unused ones, so only keys in both can tell."""
    before = flattened(searched)
    return [f"`{key}`" for key, value in flattened(tested).items() if before.get(key, value) != value]
