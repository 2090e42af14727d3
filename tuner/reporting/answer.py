"""The report's first screen: what won and by how much, the headline figures, and one chart."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from emg.evaluation.statistics import Comparison, points
from tuner.effect_study.findings import EffectFindings
from tuner.evaluation.calibration import gain_text
from tuner.evaluation.results import ConfigResult
from tuner.formatting.terms import SCENARIO_WORDS
from tuner.formatting.words import counted, percent, shortened
from tuner.reporting.charts import Bars, Chart
from tuner.reporting.descriptions import makeup_text, model_text, name_of
from tuner.reporting.difference import edited_keys, reasons_for_difference
from tuner.reporting.effects_chart import effects_chart
from tuner.reporting.result_charts import users_chart
from tuner.reporting.summary import interval_text
from tuner.searching.leaderboard import RankedTrial, finished_baseline, winner
from tuner.store.records import BASELINE, FinalTest, Scores, Search


class Headline(NamedTuple):
    """A figure in large type."""

    name: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Overview:
    """What a search found, for someone who reads no further."""

    verdict: str
    winner: str = ""
    """What the trial of the verdict is made of."""
    basis: str = ""
    """What the verdict rests on."""
    headlines: list[Headline] = field(default_factory=list)
    charts: dict[str, Chart] = field(default_factory=dict)
    difference: str = ""
    reasons: list[str] = field(default_factory=list)
    """Why the test's figure and the leaderboard's differ; `difference` gives the two."""


def tested_answer(
    search: Search, ranked: list[RankedTrial], test: FinalTest, result: ConfigResult, baseline: ConfigResult | None
) -> Overview:
    users = counted(len(result.users), "user" if result.folds else "test user")
    headlines, basis = _score_headlines(result.scores, result.interval, result.users), []
    if result.comparison:
        outcome = _against_baseline(result.comparison)
        headlines.append(_change_headline(result.comparison))
    else:
        outcome = f"its objective is {percent(result.scores.objective)}"
        basis += [] if result.origin.trial == BASELINE else ["No baseline was compared with it."]
    if len(result.scenarios) > 1:
        lowest, hardest = min((each.scores.objective, name) for name, each in result.scenarios.items())
        harder = f"The model does worst with {SCENARIO_WORDS[hardest]}, at {percent(lowest)}."
        basis.append(harder if lowest < result.scores.objective else "No other order of the gestures scores lower.")
    basis += [gain_text(result.calibration)] if result.calibration else []
    entry = next((each for each in ranked if each.trial.id == result.origin.trial and each.scores), None)
    config = test.configs[result.index].config
    subject = _standing(search, entry, ranked) if entry else f"{result.label} is {model_text(config)}."
    users += ", after edits," if entry and edited_keys(entry.trial.config, config) else ""
    charts: dict[str, Chart] = {"test_users": users_chart(result, baseline)}
    answer = Overview(f"{subject} On {users} {outcome}.", "", " ".join(basis), headlines, charts)
    if not (entry and entry.scores):
        return answer
    figures = f"{percent(result.scores.objective)} and the leaderboard {percent(entry.scores.objective)}"
    return replace(
        answer,
        winner=_makeup(entry, ranked),
        difference=f"Why the test says {figures}",
        reasons=reasons_for_difference(search, entry, test, result),
    )


def searched_answer(search: Search, state: str, ranked: list[RankedTrial]) -> Overview:
    best = winner(ranked)
    if not best or not best.scores:
        return Overview("No trial has finished yet." if state == "running" else "No trial finished, so none won.")
    users = dict(sorted(best.users.items(), key=lambda item: item[1]))
    headlines = _score_headlines(best.scores, best.interval(search.settings.goal), users)
    baseline, theirs, outcome = finished_baseline(ranked), {}, f"its objective is {percent(best.scores.objective)}"
    if baseline and baseline is not best and baseline.scores and baseline.trial.scores and best.trial.scores:
        if baseline.seeds == best.seeds:
            change, seeds, theirs = best.scores.objective - baseline.scores.objective, "", baseline.users
        else:
            change, seeds = best.trial.scores.objective - baseline.trial.scores.objective, ", with the search's seed"
        headlines.append(Headline("Against the baseline", points(change), f"points{seeds}"))
        outcome = _distance(change) if change else "it ties with the baseline"
    basis = "These users chose it, which tends to flatter its score. " if len(ranked) > 1 else ""
    levels = {"mean": best.scores.mean, "chance": 1 / len(search.data.classes)}
    chart = Bars("Validation users", "Each user's balanced accuracy with this trial.", users, levels, theirs)
    return Overview(
        f"{_standing(search, best, ranked)} On {counted(len(users), 'validation user')} {outcome}.",
        _makeup(best, ranked),
        f"It is not tested yet. {basis}`emg-tune export` and `emg-tune test` score it on other data.",
        headlines,
        {"validation_users": chart} if users else {},
    )


def effects_answer(findings: EffectFindings) -> Overview:
    tally, chart = Counter(str(each.verdict) for each in findings.effects), effects_chart(findings)
    if not chart.answer:
        return Overview("No setting has been measured.")
    details = {
        "better": "than the default",
        "worse": "than the default",
        "no effect": f"within ±{100 * findings.margin:g}",
        "cannot tell": "with these users and seeds",
    }
    headlines = [Headline(name.capitalize(), str(tally[name]), detail) for name, detail in details.items()]
    basis = "Each value was tried against its setting's default."
    if tally["not measured"]:
        basis += f" Not measured: {counted(tally['not measured'], 'other value')}."
    return Overview(chart.answer, "", basis, headlines, {"effects": replace(chart, answer="")})


def _standing(search: Search, entry: RankedTrial, ranked: list[RankedTrial]) -> str:
    """`Trial 3 won the search: a compact CNN.`"""
    name, model, best = name_of(entry.trial), model_text(entry.trial.config), winner(ranked)
    if best is None or best is entry:
        return f"{name} {'won the search' if search.state == 'finished' else 'leads so far'}: {model}."
    return f"{name}, {model}, was tested, but trial {best.trial.id} leads the search."


def _makeup(entry: RankedTrial, ranked: list[RankedTrial]) -> str:
    return makeup_text(entry.trial, {each.trial.id: each.trial for each in ranked})


def _distance(change: float) -> str:
    return f"it is {points(change).lstrip('+-')} points {'below' if change < 0 else 'above'} the baseline"


def _against_baseline(comparison: Comparison) -> str:
    change = comparison.objective_change
    if comparison.finding == "better":
        return f"it beats the baseline by {points(change)[1:]} points"
    if comparison.finding:
        return _distance(change)
    return f"{_distance(change)}, which may be luck" if round(100 * change, 1) else "it ties with the baseline"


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
