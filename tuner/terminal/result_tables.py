"""A test's configs, scenarios and calibration as tables for a terminal. The short ones are for its last screen."""

from emg.evaluation.statistics import points
from tuner.evaluation.calibration import CALIBRATION_WINDOWS, CalibrationPoint
from tuner.evaluation.in_use import ScenarioResult
from tuner.evaluation.results import ConfigResult
from tuner.formatting.terms import SCENARIO_WORDS
from tuner.formatting.words import percent, shortened
from tuner.store.records import Scores
from tuner.terminal.annotated_table import AnnotatedTable

CALIBRATION_LEGEND = f"{CALIBRATION_WINDOWS} LDA is a simple classifier that has seen nobody else."
_CALIBRATION_HEADINGS = "repetitions", "users", "not\ncalibrated", "calibrated", "LDA on only\nthe repetitions"
_SESSIONS = {"same": "rest of first session", "later": "later sessions"}
_LONGEST_LABEL = 40


def config_table(results: list[ConfigResult], rows: int) -> AnnotatedTable:
    """A row per config, in the order given and with the baselines last."""
    compared = ["against the baseline"] if any(result.comparison for result in results) else []
    table = AnnotatedTable("config", *Scores.model_fields, *compared, left={"config", *compared})
    for result in sorted(results, key=lambda result: not result.given)[:rows]:
        change = result.comparison
        verdict = [f"{points(change.objective_change)}, {change.finding or 'unclear'}"] if change else []
        table.add_row(shortened(result.label, _LONGEST_LABEL), *_percents(result.scores), *verdict)
    table.add_count_of_rest(results[rows:])
    return table


def scenario_table(scenarios: dict[str, ScenarioResult]) -> AnnotatedTable:
    table = AnnotatedTable("scenario", *Scores.model_fields, "rest called a gesture", left={"scenario"}, indent=2)
    for name, each in scenarios.items():
        table.add_row(name, *_percents(each.scores), percent(each.rest_called_gesture))
    return table


def short_scenario_table(result: ConfigResult, baseline: ConfigResult | None) -> AnnotatedTable:
    theirs = baseline.scenarios if baseline else {}
    headings = "scenario of use", *Scores.model_fields, *(["baseline's objective"] if theirs else [])
    table = AnnotatedTable(*headings, left={"scenario of use"})
    for name, each in result.scenarios.items():
        beside = [percent(theirs[name].scores.objective)] if name in theirs else []
        table.add_row(SCENARIO_WORDS[name], *_percents(each.scores), *beside)
    return table


def calibration_table(curve: list[CalibrationPoint]) -> AnnotatedTable:
    table = AnnotatedTable("scored in", "scenario", *_CALIBRATION_HEADINGS, left={"scored in", "scenario"}, indent=2)
    for each in curve:
        table.add_row(_SESSIONS[each.sessions], each.scenario, *_calibration_cells(each))
    return table


def short_calibration_table(curve: list[CalibrationPoint], rows: int) -> AnnotatedTable:
    """Only with gestures shuffled, and the fewest repetitions first."""
    table = AnnotatedTable("objective in", *_CALIBRATION_HEADINGS, left={"objective in"})
    shuffled = sorted((each for each in curve if each.scenario == "shuffled"), key=lambda each: each.repetitions)
    for each in shuffled[:rows]:
        table.add_row(_SESSIONS[each.sessions], *_calibration_cells(each))
    table.add_count_of_rest(shuffled[rows:])
    return table


def _calibration_cells(point: CalibrationPoint) -> list[object]:
    objectives = [percent(scores.objective) for scores in (point.stranger, point.calibrated, point.lda)]
    return [point.repetitions, len(point.users), *objectives]


def _percents(scores: Scores) -> list[str]:
    return [percent(value) for _, value in scores]
