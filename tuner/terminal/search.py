"""What a search prints: its last screen, and its details."""

from collections.abc import Iterator
from functools import partial

from rich.console import RenderableType

from emg.config import Objective
from emg.evaluation.statistics import few_users_warning
from tuner.formatting.terms import objective_text
from tuner.formatting.words import counted, percent, shortened
from tuner.searching.leaderboard import (
    RankedTrial,
    finished_baseline,
    finished_trials,
    ranked_trials,
    why_behind,
    winner,
)
from tuner.searching.status import SearchStatus, baseline_warnings, limits_warnings
from tuner.store.records import BASELINE, Folder, Search
from tuner.terminal.ending import Ending, objective_on_users, rough_guide
from tuner.terminal.leaderboard import Leaderboard, ShortLeaderboard
from tuner.terminal.progress import params_text, progress_line
from tuner.trials.caveats import SIMULATED, caveats, limits_text

_TRIALS_IN_DETAILS = 10
_LONGEST_REASON = 140


def search_ending(status: SearchStatus, folder: Folder) -> Ending:
    """The caveats that the answer gives beside its figure are not repeated among the warnings."""
    search, ranked = folder.search(), ranked_trials(folder)
    answer, said = [progress_line(status)], [SIMULATED]
    if best := winner(ranked):
        doubts = baseline_warnings(search, ranked)
        answer += _winner_sentences(status, search, best)
        answer += [] if best.excess else _lead_sentences(status, ranked, best, doubts)
        said += [*doubts, few_users_warning(len(best.users), "the search") or ""]
    if status.queued:
        answer.append(f"Queued: {counted(len(status.queued), 'added config')}.")
    on_who_is_scored = caveats(search, ranked[0].trial.config if ranked else None, users=0)
    warnings = dict.fromkeys(
        [*on_who_is_scored, *limits_warnings(search, ranked), *_failure_warnings(status), *status.warnings]
    )
    unsaid = [each for each in warnings if each not in said]
    return Ending(
        answer,
        table=partial(ShortLeaderboard, status) if any(trial.scores for trial in status.trials) else None,
        legend=_legend(search.settings.goal),
        warnings=sorted(unsaid, key=lambda each: each in search.left_out_of_ensembles),
    )


def _winner_sentences(status: SearchStatus, search: Search, best: RankedTrial) -> Iterator[str]:
    assert best.scores is not None
    name = f"Trial {best.trial.id}"
    if best.trial.id == BASELINE:
        name += ", the baseline,"
    elif best.trial.is_default_ensemble:
        name += ", the edited space's default ensemble," if best.trial.revision else ", the default ensemble,"
    elif best.trial.ensemble_of:
        name += ", an ensemble,"
    is_by_user = best.trial.config.get("split", {}).get("kind", "users") == "users"
    interval, kind = best.interval(search.settings.goal), "validation user" if is_by_user else "user"
    figure = objective_on_users(best.scores.objective, interval, len(best.users), kind, search.data.simulated)
    verb = "wins" if status.state == "finished" else "leads so far"
    yield f"{name} {'is nearest to the limits' if best.excess else verb}: objective {figure}."
    yield rough_guide(len(best.users))
    if best.usability.meets_limits:
        yield f"It meets the limits of {limits_text(status.limits)}."


def _lead_sentences(
    status: SearchStatus, ranked: list[RankedTrial], best: RankedTrial, doubts: list[str]
) -> Iterator[str]:
    """Whether the search gained anything, and why a higher objective in the table has not won."""
    baseline = finished_baseline(ranked)
    yield from doubts
    if baseline and baseline is not best and not doubts and status.state != "running":
        yield "It beats the baseline by more than the noise."
    highest = max(finished_trials(ranked), key=lambda each: each.scores.objective if each.scores else 0)
    if highest.scores and highest is not baseline and not best.trial.is_default and (why := why_behind(highest, best)):
        yield f"Trial {highest.trial.id} has {percent(highest.scores.objective)}, but {why}."


def _failure_warnings(status: SearchStatus) -> list[str]:
    failed = sorted((trial for trial in status.trials if trial.state == "failed"), key=lambda trial: trial.id)
    if not failed:
        return []
    who = f"Trial {failed[0].id} failed" + (f", as did {len(failed) - 1} more" if failed[1:] else "")
    return [f"{who}. Its cause: {shortened(' '.join((failed[0].reason or 'unknown').split()), _LONGEST_REASON)}"]


def _legend(goal: Objective) -> str:
    text = f"The objective is {objective_text(goal)}."
    if goal.scenarios == "shuffled":
        return text
    return f"{text} Each user counts with their {goal.scenarios} accuracy over four scenarios of use."


def search_details(status: SearchStatus, everything: bool) -> Iterator[RenderableType]:
    """All that is known of the best trials, the baseline and the first failures, or of `everything`."""
    yield progress_line(status)
    for number, revision in enumerate(status.revisions, 1):
        yield f"Revision {number}, from trial {revision.first_trial}: {'; '.join(revision.changes)}"
    for values in status.queued:
        yield f"Queued: {params_text(values)}"
    if status.limits.enabled:
        yield f"Limits: {limits_text(status.limits)}"
    failed = [trial for trial in status.trials if trial.state == "failed"]
    leaders = [trial for trial in status.trials if trial.repeat_of is None]
    wanted = {BASELINE, *(trial.id for trial in leaders[:_TRIALS_IN_DETAILS] + failed[:_TRIALS_IN_DETAILS])}
    shown = [trial for trial in status.trials if everything or trial.id in wanted]
    if shown:
        yield Leaderboard(shown)
    if len(shown) < len(status.trials):
        yield f"{len(status.trials) - len(shown)} more: emg-tune status {status.name} --all"
    if len(status.pareto_front) > 1:
        yield f"Best trade-offs of mean against std: trials {', '.join(map(str, status.pareto_front))}"
    yield from status.warnings
