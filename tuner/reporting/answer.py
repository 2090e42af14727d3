"""The report's first screen: the verdict in a line, the headline figures, and one chart."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from emg.evaluation.statistics import Comparison, points
from tuner.effect_study.findings import EffectFindings
from tuner.evaluation.calibration import gain_text
from tuner.evaluation.results import ConfigResult
from tuner.formatting.numbers import percent
from tuner.formatting.words import counted, shortened
from tuner.reporting.charts import Bars, Chart
from tuner.reporting.effects_chart import effects_chart
from tuner.reporting.result_charts import users_chart
from tuner.reporting.summary import interval_text
from tuner.searching.leaderboard import RankedTrial, finished_baseline, winner
from tuner.spaces.distribution import shown
from tuner.store.records import BASELINE, Search
from tuner.store.records.scores import Scores


class Headline(NamedTuple):
    """A figure in large type."""

    name: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Overview:
    """What a search found, for someone who reads no further."""

    verdict: str
    basis: str
    """What the verdict rests on."""
    headlines: list[Headline] = field(default_factory=list)
    charts: dict[str, Chart] = field(default_factory=dict)


def tested_answer(result: ConfigResult, baseline: ConfigResult | None) -> Overview:
    users = counted(len(result.users), "user" if result.folds else "test user")
    headlines = _score_headlines(result.scores, result.interval, result.users)
    if comparison := result.comparison:
        claim = f"is {comparison.finding} than" if comparison.finding else "cannot be told from"
        verdict = f"{result.label} {claim} the baseline on {users}."
        headlines.append(_change_headline(comparison))
    else:
        verdict = f"{result.label} has an objective of {percent(result.scores.objective)} on {users}."
    basis = f"Trained afresh{f' in each of {result.folds} folds' if result.folds else ''}."
    if len(result.scenarios) > 1:
        objective, hardest = min((each.scores.objective, name) for name, each in result.scenarios.items())
        basis += f" Gestures were shuffled; in its worst scenario, {hardest}, the objective is {percent(objective)}."
    if result.calibration:
        basis += f" {gain_text(result.calibration)}"
    if not comparison:
        basis += " It is the baseline." if result.origin.trial == BASELINE else " No baseline was compared with it."
    return Overview(verdict, basis, headlines, {"test_users": users_chart(result, baseline)})


def searched_answer(search: Search, ranked: list[RankedTrial]) -> Overview:
    best = winner(ranked)
    if not best or not best.scores:
        return Overview("No trial has finished, so there is no winner.", "")
    users = dict(sorted(best.users.items(), key=lambda item: item[1]))
    name = f"Trial {best.trial.id}, the baseline," if best.trial.id == BASELINE else f"Trial {best.trial.id}"
    verdict = f"{name} leads on {counted(len(users), 'validation user')}, and is not tested yet."
    basis = "These users chose the winner, so its score on them is likely to flatter it. " if len(ranked) > 1 else ""
    basis += "Run `emg-tune export` and `emg-tune test` for a score that played no part in the choice."
    headlines = _score_headlines(best.scores, best.interval(search.settings.goal), users)
    baseline, theirs = finished_baseline(ranked), {}
    if baseline and baseline is not best and baseline.scores and baseline.trial.scores and best.trial.scores:
        if baseline.seeds == best.seeds:
            change, seeds, theirs = best.scores.objective - baseline.scores.objective, "", baseline.users
        else:
            change, seeds = best.trial.scores.objective - baseline.trial.scores.objective, ", with the search's seed"
        headlines.append(Headline("Against the baseline", points(change), f"points{seeds}"))
    levels = {"mean": best.scores.mean, "chance": 1 / len(search.data.classes)}
    chart = Bars("Validation users", "Each user's balanced accuracy with the winner.", users, levels, theirs)
    return Overview(verdict, basis, headlines, {"validation_users": chart} if users else {})


def effects_answer(findings: EffectFindings) -> Overview:
    tally = Counter(each.verdict for each in findings.effects)
    measured = len(findings.effects) - tally["not measured"]
    if not measured:
        return Overview("No setting has been measured.", "")
    clear = [each for each in findings.effects if each.verdict in ("better", "worse")]
    if largest := max(clear, key=lambda each: abs(each.change or 0), default=None):
        verdict = (
            f"{len(clear)} of {counted(measured, 'value')} {'has' if len(clear) == 1 else 'have'} a clear effect. "
            f"The largest: {largest.key} = {shown(largest.value)}, at {points(largest.change or 0)} points."
        )
    elif tally["cannot tell"]:
        verdict = f"Of {counted(measured, 'value')}, none is clearly better or worse than its default."
    else:
        verdict = f"Of {counted(measured, 'value')}, none moves the objective by {100 * findings.margin:g} or more."
    details = {
        "better": "than the default",
        "worse": "than the default",
        "no effect": f"within ±{100 * findings.margin:g}",
        "cannot tell": "with these users and seeds",
    }
    counts = {str(name): count for name, count in tally.items()}
    headlines = [Headline(name.capitalize(), str(counts.get(name, 0)), detail) for name, detail in details.items()]
    basis = "Each value was tried against its setting's default."
    if tally["not measured"]:
        basis += f" Not measured: {counted(tally['not measured'], 'other value')}."
    return Overview(verdict, basis, headlines, {"effects": effects_chart(findings)})


def _score_headlines(scores: Scores, interval: tuple[float, float] | None, users: dict[str, float]) -> list[Headline]:
    """`users` has the worst first."""
    worst = [Headline("Worst user", percent(own), f"user {shortened(user)}") for user, own in list(users.items())[:1]]
    return [
        Headline("Objective", percent(scores.objective), f"95% interval {interval_text(interval)}" if interval else ""),
        Headline("Mean user", percent(scores.mean), f"standard deviation {100 * scores.std:.1f}"),
        *worst,
    ]


def _change_headline(comparison: Comparison) -> Headline:
    bounds = " to ".join(map(points, comparison.objective_interval or ()))
    detail = f"points{f' ({bounds})' if bounds else ''}, p\u00a0=\u00a0{comparison.p_text}"
    return Headline("Against the baseline", points(comparison.objective_change), detail)
