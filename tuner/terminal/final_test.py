"""What a test prints: its last screen, and its details."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

from rich.console import RenderableType

from emg.evaluation.statistics import few_users_warning
from tuner.evaluation.calibration import advice_text, gain_text
from tuner.evaluation.explanations import WORST_USERS, grouped, sentences
from tuner.evaluation.results import ConfigResult, session_curves
from tuner.evaluation.sessions import SERIES, sessions_text
from tuner.evaluation.status import FinalTestStatus
from tuner.formatting.control import BACKGROUND_CAVEAT, EVENT_MEASURES, measures_text
from tuner.formatting.terms import VARIANT_WORDS, objective_text
from tuner.formatting.words import first_few, percent
from tuner.store.records import FinalTest
from tuner.terminal.ending import Ending, objective_on_users, rough_guide
from tuner.terminal.result_tables import (
    CALIBRATION_LEGEND,
    calibration_table,
    config_table,
    scenario_table,
    short_calibration_table,
    short_scenario_table,
)
from tuner.terminal.sessions import SessionTable
from tuner.trials.caveats import SIMULATED, limits_text

_SHUFFLED = "Gestures came in random order."
_USERS_SHOWN = 20
_NEEDS_NO_EXPLANATION = 0.8  # a worst user's balanced accuracy
_MANY_WRONG_EVENTS = 0.25  # of the gestures; the accuracy, which is of windows, does not show them


def final_test_ending(test: FinalTest, status: FinalTestStatus, results: list[ConfigResult]) -> Ending:
    """The answer is about the first config that was given, and not the best, since test users must choose nothing."""
    given = [result for result in results if result.given]
    answer = [] if status.state == "finished" else [status.line]
    if not given:
        return Ending(answer)
    first = given[0]
    baseline = next((each for each in results if each.index == test.configs[first.index].baseline), None)
    said = [SIMULATED, *(few_users_warning(len(result.users), "the test") for result in given)]
    unsaid = [each for each in _warnings(test, given) if each not in said]
    table, legend = _main_table(results, first, baseline if first.comparison else None)
    return Ending(
        [*answer, *_answer(test, first, baseline)],
        table=table,
        legend=f"The objective is {objective_text(test.configs[first.index].objective)}. {legend}",
        warnings=sorted(unsaid, key=lambda each: each in test.notes),
    )


def _answer(test: FinalTest, result: ConfigResult, baseline: ConfigResult | None) -> Iterator[str]:
    users, kind = len(result.users), "test user" if result.cross_user and not result.folds else "user"
    figure = objective_on_users(result.scores.objective, result.interval, users, kind, test.data.simulated)
    figure += f" in {result.folds} folds" if result.folds else ""
    tested = test.configs[result.index]
    if not result.cross_user:
        figure += ", its wearer" if tested.is_calibrated else ", whom it or its search has seen"
    yield f"{result.label}: objective {figure}."
    if few_users_warning(users, "the test") in result.warnings:
        yield rough_guide(users)
    if tested.is_calibrated and baseline:  # one wearer allows no verdict
        yield f"Without the calibration, which is the baseline here, it is {percent(baseline.scores.objective)}."
    elif result.comparison:
        yield f"It {result.comparison.verdict}."
    if result.meets_limits:
        yield f"It meets the limits of {limits_text(tested.objective.limits)}."
    if result.calibration:
        is_pooled = len(result.sessions) > 2  # the later sessions' gain may hide harm in one of them
        yield sessions_text(result.sessions) if is_pooled else gain_text(result.calibration)
    user, accuracy = next(iter(result.users.items()))
    cause = sentences(result.explanations[user])[0] if accuracy < _NEEDS_NO_EXPLANATION else ""
    yield f"The worst user, {user}, gets {percent(accuracy)}. {cause}" if users > 1 else cause


def _main_table(
    results: list[ConfigResult], first: ConfigResult, baseline: ConfigResult | None
) -> tuple[Callable[[int], RenderableType], str]:
    """The table of what the test was asked for, and how to read it."""
    is_alone = sum(result.given for result in results) == 1
    if is_alone and len(first.sessions) >= SERIES:
        legend = CALIBRATION_LEGEND if first.calibration else _SHUFFLED
        return partial(SessionTable, session_curves(first, filter(None, [baseline]))), legend
    if is_alone and first.calibration:
        return partial(short_calibration_table, first.calibration.points), CALIBRATION_LEGEND
    if is_alone and len(first.scenarios) > 1:
        return lambda rows: short_scenario_table(first, baseline), ""
    return partial(config_table, results), _SHUFFLED


def _warnings(test: FinalTest, given: list[ConfigResult]) -> list[str]:
    warnings = list(dict.fromkeys(warning for result in given for warning in result.warnings))
    if test.openings > 1:
        warnings.append(f"These test users have now been scored {test.openings} times. Choose nothing by them.")
    # A test with --calibrate is about the calibrated model, whose events are not counted.
    wrong = given[0].control.get("events_wrong") if given and not given[0].calibration else None
    if wrong and wrong > _MANY_WRONG_EVENTS:
        warnings.append(
            f"Live, {wrong:.0%} of gestures would set off a wrong event with {given[0].label}. `reject` and "
            "`smooth_ms` lower that, but delay or miss more gestures."
        )
    return warnings


def final_test_details(test: FinalTest, results: list[ConfigResult]) -> Iterator[RenderableType]:
    """All the figures of each config, and then the scores of the baselines."""
    yield f"Data set: {test.data.label}"
    given = [result for result in results if result.given]
    for result in given + [result for result in results if not result.given]:
        yield from _scores(result)
        yield from _in_use(result)
        if result.given:
            yield from _users(result)
            yield from _config(result)
    if any(result.calibration for result in results):
        yield CALIBRATION_LEGEND
    if any(result.background for result in results):
        yield BACKGROUND_CAVEAT
    yield from _warnings(test, given)


def _scores(result: ConfigResult) -> Iterator[str]:
    scores, folds = result.scores, f" in {result.folds} folds" if result.folds else ""
    figure = objective_on_users(scores.objective, result.interval, len(result.users), "user", simulated=False)
    yield f"{result.label}: test objective {figure}{folds}, with gestures shuffled"
    yield f"  balanced accuracy {percent(scores.mean)} ± {percent(scores.std)}, worst {percent(scores.worst)}"


def _in_use(result: ConfigResult) -> Iterator[RenderableType]:
    if len(result.scenarios) > 1:
        yield scenario_table(result.scenarios)
    if len(result.sessions) > 1:
        yield SessionTable(session_curves(result))
    if measures := measures_text(result.control):
        yield f"  control: {measures}"
    if measures := measures_text(result.control, EVENT_MEASURES):
        yield f"  events: {measures}"
    if background := result.background:
        hourly = background.false_events_per_hour
        events = "" if hourly is None else f" and {hourly:.0f} false events per hour"
        yield (
            f"  background: {background.false_activations_per_min:.1f} false activations per minute{events}, "
            f"over {len(background.people)} person(s)"
        )
    if result.meets_limits is not None:
        yield f"  It {'meets' if result.meets_limits else 'breaks'} the limits on these users."
    if result.calibration:
        yield "  objective with and without a calibration:"
        yield calibration_table(result.calibration.points)
        yield f"  {advice_text(result.calibration.advice)}"


def _users(result: ConfigResult) -> Iterator[str]:
    marks = dict.fromkeys(result.guided_search, "*")
    users = [f"{user}{marks.get(user, '')} {percent(value)}" for user, value in result.users.items()]
    yield f"  users, worst first{' (* guided the search)' if marks else ''}: {first_few(users, _USERS_SHOWN)}"
    for names, why in grouped(dict(islice(result.explanations.items(), WORST_USERS))).items():
        yield f"    {names}: {why}"
    if apart := [f"{user} {percent(own.balanced_accuracy)}" for user, own in result.not_strangers.items()]:
        yield f"  not strangers, so not counted: {first_few(apart, _USERS_SHOWN)}"
    for name, own in result.cohorts.items():
        accuracy = f"{percent(own.mean)} ± {percent(own.std)}"
        yield f"  {name}: objective {percent(own.objective)}, balanced accuracy {accuracy}"


def _config(result: ConfigResult) -> Iterator[str]:
    if len(result.variants) > 1:
        yield "  objective, by which part of each gesture is scored (window.variant):"
        for name, scores in result.variants.items():
            yield f"    {percent(scores.objective)} for {VARIANT_WORDS[name]} ({name})"
    if result.comparison:
        yield f"  It {result.comparison.verdict}."
        if changes := result.comparison.changes:
            yield f"  It differs from the space's defaults, which are the baseline, in: {', '.join(changes)}"
    if result.model:
        yield f"  model: {result.model}"
