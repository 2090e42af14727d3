"""A search's report: one HTML page that needs no network, made from the records alone."""

from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice

from jinja2 import Environment, PackageLoader, StrictUndefined

from tuner.effect_study.findings import EffectFindings, findings_of
from tuner.effect_study.table import HEADINGS, TEXT_COLUMNS, cells
from tuner.evaluation.calibration import advice_text
from tuner.evaluation.explanations import WORST_USERS, grouped
from tuner.evaluation.results import ConfigResult, pictures_of, results_of
from tuner.formatting.control import BACKGROUND_CAVEAT, COST_NAMES, EVENT_MEASURES, MEASURES, cost_number, measure_text
from tuner.formatting.terms import SCENARIO_WORDS, objective_text
from tuner.formatting.words import percent
from tuner.reporting.answer import effects_answer, searched_answer, tested_answer
from tuner.reporting.charts import Chart
from tuner.reporting.descriptions import role_text
from tuner.reporting.effects_chart import effects_chart
from tuner.reporting.leaderboard import leaderboard_of
from tuner.reporting.parameters import parallel_coordinates, scales_of
from tuner.reporting.provenance import cohorts_of, commands_of
from tuner.reporting.result_charts import result_charts, row_percentages
from tuner.reporting.scaling import scaling_charts
from tuner.reporting.search_charts import history, mean_against_std, scored, users_by_trials
from tuner.reporting.summary import conditions_text, interval_text, leader_text, progress_text
from tuner.reporting.svg import drawings
from tuner.reporting.trade_off import cost_charts, trade_off_charts
from tuner.searching.leaderboard import RankedTrial, ranked_trials, winner
from tuner.searching.status import search_caveats, winner_warnings
from tuner.spaces.space import Space
from tuner.store.records import BASELINE, FinalTest, Folder, Search, final_tests


@dataclass(frozen=True)
class TestSection:
    """A final test's results for the configs of this search."""

    name: str
    header: FinalTest
    results: list[ConfigResult]
    charts: dict[int, dict[str, Chart]]
    """The charts of each given config, by its `index`."""

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(note for result in self.results for note in result.warnings))

    def baseline_of(self, result: ConfigResult) -> ConfigResult | None:
        index = self.header.configs[result.index].baseline if result.comparison else None
        return next((each for each in self.results if each.index == index), None)


def report_page(folder: Folder) -> str:
    search, state, ranked, findings = folder.search(), folder.state(), ranked_trials(folder), findings_of(folder)
    tests, of_search = _tests(folder, search, winner(ranked)), search_caveats(search, ranked, folder.results)
    headline_test = tests[0] if tests and not findings.designed else None
    if findings.designed:
        answer, about_the_winner = effects_answer(findings), winner_warnings(search, ranked)
        of_search = [note for note in of_search if note not in about_the_winner]
        notes = of_search + findings.warnings
    elif headline_test:
        result = headline_test.results[0]
        answer = tested_answer(search, ranked, headline_test.header, result, headline_test.baseline_of(result))
        notes = headline_test.warnings
    else:
        answer, notes = searched_answer(search, state, ranked), of_search
    return (
        _environment()
        .get_template("page.html")
        .render(
            search=search,
            state=state,
            answer=answer,
            caveats=list(dict.fromkeys(notes)),
            leaderboard_caveats=[note for note in of_search if note not in notes],
            effects=findings.effects if findings.designed else [],
            progress=progress_text(search, state, ranked),
            leader=leader_text(search.settings.goal, ranked),
            conditions=conditions_text(search.settings.goal, search.settings.limits),
            board=leaderboard_of(search, ranked),
            charts=_search_charts(folder, ranked, tests, findings),
            tests=tests,
            headline_test=headline_test,
            commands=commands_of(search, ranked, [each.header for each in tests]),
        )
    )


def _environment() -> Environment:
    loader = PackageLoader("tuner.reporting", ".")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {
        "percent": percent,
        "interval": interval_text,
        "measure": lambda value, key: measure_text(key, value),
        "cost": cost_number,
        "date": lambda time: f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC",
        "drawings": drawings,
        "cells": cells,
        "row_percentages": row_percentages,
        "objective": objective_text,
        "role": role_text,
        "worst_explained": lambda result: grouped(dict(islice(result.explanations.items(), WORST_USERS))),
        "advice": advice_text,
        "cohorts": cohorts_of,
    }
    environment.globals |= {
        "baseline": BASELINE,
        "scenario_names": SCENARIO_WORDS,
        "measures": MEASURES,
        "event_measures": EVENT_MEASURES,
        "cost_names": COST_NAMES,
        "background_caveat": BACKGROUND_CAVEAT,
        "effect_headings": HEADINGS,
        "text_columns": TEXT_COLUMNS,
        "worst_count": WORST_USERS,
    }
    return environment


def _search_charts(
    folder: Folder, ranked: list[RankedTrial], tests: list[TestSection], findings: EffectFindings
) -> dict[str, Chart]:
    search, with_scores = folder.search(), [each for each in scored(ranked) if not each.trial.is_repeat]
    if not with_scores:
        return {}
    # An ensemble is no point of the space, so the charts of parameters leave it out.
    points = [each for each in with_scores if not each.trial.ensemble_of]
    distributions = Space.of(search.space, ring=True).distributions
    tested = {result.origin.trial for test in tests for result in test.results if result.given}
    return {
        **({} if findings.designed else {"effects": effects_chart(findings)}),
        **scaling_charts(with_scores),
        **trade_off_charts(with_scores, search.settings.limits, tested),
        **cost_charts(with_scores, search.settings.limits),
        "history": history(with_scores, [each.first_trial for each in search.revisions]),
        "mean_std": mean_against_std(with_scores),
        "parallel": parallel_coordinates(points, scales_of(points, distributions)),
        "users_trials": users_by_trials(with_scores),
    }


def _tests(folder: Folder, search: Search, best: RankedTrial | None) -> list[TestSection]:
    """The tests that have a result for a config exported from this search.

    Those on the data set that was searched come first, and then the newest. In each, the `best` trial is first.
    """
    sections = []
    for place in final_tests(folder.results):
        test = place.test()
        if not any(tested.origin.search_id == search.id for tested in test.configs):
            continue
        results = [result for result in results_of(place) if result.origin.search_id == search.id]
        results.sort(key=lambda each: not (best and each.given and each.origin.trial == best.trial.id))
        charts = {each.index: result_charts(each, pictures_of(place, each)) for each in results if each.given}
        if results:
            sections.append(TestSection(place.path.name, test, results, charts))
    return sorted(
        sections, key=lambda each: (each.header.data.fingerprint != search.data.fingerprint, -each.header.created)
    )
