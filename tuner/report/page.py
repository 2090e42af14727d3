"""A search's report: one HTML page that needs no network, made from the records alone."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from plotly.offline import get_plotlyjs

from tuner.effect_study.findings import findings_of
from tuner.evaluation.results import ConfigResult, pictures_of, results_of
from tuner.formatting.control import BACKGROUND_CAVEAT, MEASURES, measure_text
from tuner.formatting.numbers import percent
from tuner.report.charts import Chart
from tuner.report.effects_chart import effects_chart
from tuner.report.interactive import plotly_figures
from tuner.report.parameters import parallel_coordinates, scales_of
from tuner.report.result_charts import result_charts
from tuner.report.scaling import scaling_charts
from tuner.report.search_charts import history, mean_against_std, scored, users_by_trials
from tuner.report.summary import interval_text, result_summary, search_summary
from tuner.report.trade_off import trade_off_charts
from tuner.searching.leaderboard import RankedTrial, ranked_trials
from tuner.searching.status import search_caveats
from tuner.spaces.distribution import shown
from tuner.spaces.space import Space
from tuner.store.records import BASELINE, FinalTest, Folder, Search, final_tests

_LEADERS = 20


@dataclass(frozen=True)
class Row:
    """A trial in the leaderboard. One without a score has no rank."""

    rank: int | None
    entry: RankedTrial
    interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class Leaderboard:
    """The page's tables of trials."""

    leaders: list[Row] = field(default_factory=list)
    """The best trials and the baseline, which are shown with their intervals."""
    others: list[Row] = field(default_factory=list)
    failures: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    """The ids of the failed trials, by reason."""

    @property
    def span(self) -> tuple[float, float]:
        """The range of objectives on which all intervals are drawn."""
        ends = [end for row in self.leaders for end in row.interval or ()] or [0]
        return min(ends), max(ends) + 1e-9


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


def report_page(folder: Folder) -> str:
    search, ranked = folder.search(), ranked_trials(folder)
    tests = _tests(folder, search)
    board, notes = _leaderboard(search, ranked), search_caveats(search, ranked)
    notes += tests[0].warnings if tests else []
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {
        "percent": percent,
        "interval": interval_text,
        "shown": shown,
        "measure": lambda value, key: measure_text(key, value),
        "date": lambda time: f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC",
        "figures": plotly_figures,
        "in_words": result_summary,
    }
    return environment.from_string(files("tuner.report").joinpath("page.html").read_text("utf-8")).render(
        search=search,
        summary=search_summary(search, folder.state(), ranked),
        caveats=list(dict.fromkeys(notes)),
        charts=_search_charts(folder, ranked, tests),
        tests=tests,
        baseline=BASELINE,
        measures=MEASURES,
        background_caveat=BACKGROUND_CAVEAT,
        has_control=any(each.usability.delay_ms is not None for each in ranked),
        plotly=get_plotlyjs(),
        leaders=board.leaders,
        others=board.others,
        failures=board.failures,
        span=board.span,
    )


def _leaderboard(search: Search, ranked: list[RankedTrial]) -> Leaderboard:
    board = Leaderboard()
    for each in ranked:
        if each.trial.state == "failed":
            board.failures[each.trial.reason or "No reason was recorded."].append(each.trial.id)
    for place, each in enumerate((each for each in ranked if each.trial.state != "failed"), 1):
        rank = place if each.scores else None
        if place <= _LEADERS or each.trial.id == BASELINE:
            board.leaders.append(Row(rank, each, each.interval(search.settings.goal)))
        else:
            board.others.append(Row(rank, each))
    return board


def _search_charts(folder: Folder, ranked: list[RankedTrial], tests: list[TestSection]) -> dict[str, Chart]:
    search, with_scores = folder.search(), [each for each in scored(ranked) if not each.trial.is_repeat]
    if not with_scores:
        return {}
    # An ensemble is no point of the space, so the charts of parameters leave it out.
    points = [each for each in with_scores if not each.trial.ensemble_of]
    distributions = Space.of(search.space, ring=True).distributions
    tested = {result.origin.trial for test in tests for result in test.results if result.given}
    return {
        "effects": effects_chart(findings_of(folder)),
        **scaling_charts(with_scores),
        **trade_off_charts(with_scores, search.settings.limits, tested),
        "history": history(with_scores),
        "parallel": parallel_coordinates(points, scales_of(points, distributions)),
        "mean_std": mean_against_std(with_scores),
        "users_trials": users_by_trials(with_scores),
    }


def _tests(folder: Folder, search: Search) -> list[TestSection]:
    """The tests that have a result for a config exported from this search.

    Those on the data set that was searched come first, and then the newest.
    """
    sections = []
    for place in final_tests(folder.results):
        test = place.test()
        if not any(tested.origin.search_id == search.id for tested in test.configs):
            continue
        results = [result for result in results_of(place) if result.origin.search_id == search.id]
        charts = {each.index: result_charts(each, pictures_of(place, each)) for each in results if each.given}
        if results:
            sections.append(TestSection(place.path.name, test, results, charts))
    return sorted(
        sections, key=lambda each: (each.header.data.fingerprint != search.data.fingerprint, -each.header.created)
    )
