"""What a final test found, worked out from its records."""

from collections.abc import Iterable, Iterator

import numpy as np
from pydantic import BaseModel, Field

from emg.errors import InputError
from emg.evaluation.measurements import Counts, Measurements, Pictures
from emg.evaluation.outcome import Outcome
from emg.evaluation.statistics import Comparison, Pairs, compare, interval
from tuner.evaluation.calibration import CalibrationResult, calibrated_columns, calibration_result, user_gain_text
from tuner.evaluation.explanations import explanation, peers_of
from tuner.evaluation.folds import guide_warnings, guides, joined_folds
from tuner.evaluation.in_use import (
    BackgroundResult,
    ScenarioResult,
    against_limits,
    background_result,
    control_of_user,
    mean_measures,
    scenario_results,
)
from tuner.evaluation.sessions import Curve, SessionResult, curves, session_results, session_rows
from tuner.evaluation.strangers import Reason, not_strangers, stranger_warnings, without_users
from tuner.formatting.csv_text import Row
from tuner.spaces.calibrating import too_few_text
from tuner.spaces.config_file import Origin
from tuner.store.records import (
    FinalTest,
    Folder,
    Scores,
    Tested,
    TrialRecord,
    Usability,
    UserMetrics,
    WithScores,
    accuracies_of,
    mean_metrics,
)
from tuner.trials.better import BaselineComparison
from tuner.trials.caveats import caveats, limits_text, usability_text

_OTHER_DATA = "The config was searched on another data set or split: check that the search saw none of these users."


class NotStranger(BaseModel):
    """A test user who counts towards no figure."""

    reason: Reason
    balanced_accuracy: float


class ConfigResult(WithScores):
    """How one config did on the test users who are strangers to it. Its seeds are averaged user by user.

    Every figure is from the `shuffled` scenario, except those of `scenarios`, `background` and `calibration`.
    """

    index: int
    """The config's position among those of the test."""
    label: str
    given: bool
    origin: Origin
    scores: Scores
    interval: tuple[float, float] | None
    users: dict[str, float]
    """Each user's balanced accuracy, worst first."""
    not_strangers: dict[str, NotStranger] = Field(default_factory=dict)
    folds: int | None = None
    """Into how many groups everyone was dealt, if this is a test in folds."""
    guided_search: list[str] = Field(default_factory=list)
    """Those of `users` whom the config's search saw. Only a test in folds counts any."""
    cohorts: dict[str, Scores] = Field(default_factory=dict)
    """The scores of each cohort's users, if several were combined as peers."""
    metrics: dict[str, UserMetrics]
    variants: dict[str, Scores]
    """The scores under each window variant. All other fields are for the config's own."""
    scenarios: dict[str, ScenarioResult]
    sessions: list[SessionResult] = Field(default_factory=list)
    """In the order recorded. A test of an earlier release has none."""
    control: UserMetrics
    """The users' mean of each measure of control."""
    background: BackgroundResult | None
    calibration: CalibrationResult | None = None
    meets_limits: bool | None
    """None if the config has no limits."""
    confusion: Counts
    user_confusions: dict[str, Counts] = Field(default_factory=dict, exclude=True)
    explanations: dict[str, str] = Field(default_factory=dict)
    """Why each user scores as they do, in words; the worst first."""
    classes: list[str]
    seeds: list[int]
    cross_user: bool
    comparison: BaselineComparison | None = None
    warnings: list[str]
    model: str | None
    run_id: str | None = None
    """Its MLflow run."""


class FinalTestOutcome(BaseModel):
    """What `test` reports."""

    name: str | None = None
    state: str = "finished"
    """While it is `stopped` or `running`, there are only the results of the configs that are done."""
    data: str | None = None
    data_fingerprint: str | None = None
    results: list[ConfigResult]
    baselines: list[ConfigResult]
    test_openings: int
    """How many times the test users have been scored, this time included."""


def results_of(folder: Folder) -> list[ConfigResult]:
    """One result per config whose trainings all finished, baselines included."""
    test = folder.test()
    results = {result.index: result for result in _uncompared_results(folder)}
    accuracies = {index: result.users for index, result in results.items()}
    for index, comparison in baseline_comparisons(test.configs, accuracies).items():
        own, other = test.configs[index], test.configs[test.configs[index].baseline or 0]
        configs = [(own.config, other.config), *zip(own.fold_configs, other.fold_configs, strict=False)]
        results[index].comparison = BaselineComparison.of(comparison, configs)
    return list(results.values())


def baseline_comparisons(configs: list[Tested], accuracies: dict[int, dict[str, float]]) -> dict[int, Comparison]:
    """Of each config that has a baseline, by position. They are corrected for their number."""
    contests = {}
    for index, own in accuracies.items():
        baseline = configs[index].baseline
        if baseline is not None and baseline != index and own.keys() & accuracies.get(baseline, {}).keys():
            contests[index] = Pairs.of(own, accuracies[baseline], configs[index].objective)
    return dict(zip(contests, compare(list(contests.values())), strict=True))


def first_training(folder: Folder, result: ConfigResult) -> TrialRecord:
    """The record of a config's first seed, which is the one with a saved model and pictures."""
    return finished_trainings(folder)[result.index][0]


def pictures_of(folder: Folder, result: ConfigResult) -> Pictures:
    """What a config's first seed recorded of the users who count. Of its folds' timelines it takes the worst user's."""
    measured = first_training(folder, result).test
    pictures = (without_users(measured, result.not_strangers).pictures if measured else None) or Pictures()
    if result.folds:
        recorded = (each.test.pictures for each in folder.trials() if each.tested_config == result.index and each.test)
        timelines = [each.timeline for each in recorded if each and each.timeline]
        pictures.timeline = min(timelines, key=lambda each: result.users[each.user], default=None)
    return pictures


def session_curves(result: ConfigResult, others: Iterable[ConfigResult] = ()) -> list[Curve]:
    """A config's curves over its sessions, and one for each of the `others`. They are all on the same windows."""
    theirs = [curves(each.sessions, each.label)[0]._replace(name=each.label) for each in others]
    return curves(result.sessions, result.label) + theirs


def result_rows(tests: list[Folder], sessions: bool = False) -> list[Row]:
    """The tests as a table, with one row per config and user who counts, or per each of their `sessions`."""
    rows: list[Row] = []
    for folder in tests:
        data = folder.test().data
        for result in _uncompared_results(folder):
            about = {
                "test": folder.path.name,
                "config": result.label,
                "trial": result.origin.trial,
                "data": data.name,
                "simulated": data.simulated,
                "cross_user": result.cross_user,
                "seeds": len(result.seeds),
                "objective": result.scores.objective,
            }
            in_use: dict[str, float | None] = {
                f"{name}_objective": scenario.scores.objective for name, scenario in result.scenarios.items()
            }
            if result.background:
                in_use["background_false_activations_per_min"] = result.background.false_activations_per_min
            more = {"data_fingerprint": data.fingerprint, "not_strangers": " ".join(result.not_strangers)}
            if sessions:
                del about["objective"]  # it is not that of a session
                rows += [{**about, **row, **more} for row in session_rows(result.sessions)]
            else:
                rows += [{**about, **user_row(result, user), **in_use, **more} for user in result.metrics]
    if sessions and tests and not rows and finished_trainings(tests[-1]):
        raise InputError(
            f"The test '{tests[-1].path.name}' is from a release that kept no scores by session. To get them without "
            "training, test its saved model: `emg-tune test MODEL --data DIR`."
        )
    return rows


def user_row(result: ConfigResult, user: str) -> Row:
    """One test user's metrics, and their balanced accuracy in each scenario and after each calibration."""
    scenarios = {f"{name}_balanced_accuracy": each.users.get(user) for name, each in result.scenarios.items()}
    marks = {"guided_search": user in result.guided_search} if result.folds else {}
    calibrated: dict[str, float] = {}
    for point in result.calibration.shuffled if result.calibration else ():
        calibrated |= calibrated_columns([point], user, f"{point.sessions}_")
    return {"user": user, **result.metrics[user], **scenarios, **marks, **calibrated}


def finished_trainings(folder: Folder) -> dict[int, list[TrialRecord]]:
    """The trainings of each config whose seeds all finished, by the config's position. A seed's folds count as one."""
    test, finished = folder.test(), [trial for trial in folder.trials() if trial.state == "finished"]
    by_config = {
        index: [each for each in finished if each.tested_config == index] for index in range(len(test.configs))
    }
    folds = test.trainings_per_seed
    return {
        index: [joined_folds(trials[first : first + folds]) for first in range(0, len(trials), folds)]
        for index, trials in by_config.items()
        if len(trials) == test.seeds * folds
    }


def model_path(folder: Folder, trials: list[TrialRecord]) -> str | None:
    """The model that a config's first seed saved, if it has one."""
    model = folder.path / "models" / f"{trials[0].id}.pt"
    return str(model) if model.is_file() else None


def counted_measurements(
    test: FinalTest, index: int, trials: list[TrialRecord]
) -> tuple[list[Measurements], list[str]]:
    """What each seed of a config measured on those who count, and who is left out for being no stranger.

    If no test user is a stranger they all count, and the result is not cross-user.
    """
    tested, seeds = test.configs[index], [trial.test for trial in trials if trial.test]
    apart = not_strangers(test, tested)
    if not apart or apart.keys() >= seeds[0].variants[tested.config["window"]["variant"]].keys():
        return seeds, []
    return [without_users(seed, apart) for seed in seeds], list(apart)


def is_cross_user(test: FinalTest, index: int, left_out: list[str]) -> bool:
    """Whether a config's figures, without the users who are `left_out`, are those of strangers."""
    tested = test.configs[index]
    is_by_user = tested.config["split"]["kind"] == "users" and not tested.is_calibrated
    return is_by_user and set(not_strangers(test, tested)) <= set(left_out)


def variant_metrics(seeds: list[Measurements], rest: int | None) -> dict[str, dict[str, UserMetrics]]:
    """One config's metrics per window variant and test user, averaged over its seeds."""
    return {
        variant: {user: mean_metrics([seed.variants[variant][user] for seed in seeds], rest) for user in users}
        for variant, users in seeds[0].variants.items()
    }


def _uncompared_results(folder: Folder) -> Iterator[ConfigResult]:
    test = folder.test()
    for index, trials in finished_trainings(folder).items():
        yield _result(folder, test, index, trials)


def _result(folder: Folder, test: FinalTest, index: int, trials: list[TrialRecord]) -> ConfigResult:
    tested = test.configs[index]
    seeds, left_out = counted_measurements(test, index, trials)
    metrics = variant_metrics(seeds, test.data.rest)
    variants = {
        variant: Scores.of(accuracies_of(users).values(), tested.objective) for variant, users in metrics.items()
    }
    own_variant = tested.config["window"]["variant"]
    accuracies = accuracies_of(metrics[own_variant])
    outcomes = [seed.outcome or Outcome(scenarios={"shuffled": seed.variants[own_variant]}) for seed in seeds]
    users = {user: own | control_of_user(outcomes, user) for user, own in metrics[own_variant].items()}
    control, background = mean_measures(list(users.values())), background_result(outcomes)
    usability = against_limits(tested, control, background)
    worst_first = sorted(accuracies, key=accuracies.__getitem__)
    confusions = {
        user: np.sum([seed.variants[own_variant][user] for seed in seeds], axis=0).tolist() for user in worst_first
    }
    diagnoses = seeds[0].pictures.diagnoses if seeds[0].pictures else {}
    calibrated = [seed.calibrated or {} for seed in seeds]
    too_few = [user for user in accuracies if test.calibrate and user not in calibrated[0]]
    calibration = calibration_result(calibrated, test.calibrate, tested.objective)
    validated = [accuracy for trial in trials for accuracy in accuracies_of(trial.users).values()]
    explanations = {}
    for user, counts in confusions.items():
        peers, gain = peers_of(user, validated, accuracies), user_gain_text(calibration, user)
        explanations[user] = explanation(counts, diagnoses.get(user), test.data.classes, tested.config, peers, gain)
    return ConfigResult(
        index=index,
        label=tested.label,
        given=tested.given,
        origin=tested.origin,
        scores=variants[own_variant],
        interval=interval(list(accuracies.values()), tested.objective),
        users={user: accuracies[user] for user in worst_first},
        not_strangers=_listed_apart(test, tested, trials, left_out),
        folds=len(test.folds) or None,
        guided_search=[user for user in guides(test, tested) if user in accuracies],
        cohorts={
            name: Scores.of(own, tested.objective)
            for name, members in test.data.cohorts.items()
            if (own := [accuracies[user] for user in members if user in accuracies])
        },
        metrics=users,
        variants=variants,
        scenarios=scenario_results(outcomes, tested.objective, test.data.rest),
        sessions=session_results(test, seeds, tested.objective),
        control=control,
        background=background,
        calibration=calibration,
        meets_limits=usability.meets_limits,
        confusion=np.sum(list(confusions.values()), axis=0).tolist(),
        user_confusions=confusions,
        explanations=explanations,
        classes=test.data.classes,
        seeds=[trial.seed for trial in trials],
        cross_user=is_cross_user(test, index, left_out),
        warnings=_warnings(test, tested, len(accuracies), usability)
        + stranger_warnings(not_strangers(test, tested), bool(left_out))
        + guide_warnings(test, tested, accuracies)
        + ([too_few_text(too_few, max(test.calibrate))] if too_few else []),
        model=model_path(folder, trials),
    )


def _listed_apart(
    test: FinalTest, tested: Tested, trials: list[TrialRecord], left_out: list[str]
) -> dict[str, NotStranger]:
    """The scores of the labelled users among those who are `left_out`."""
    reasons, variant = not_strangers(test, tested), tested.config["window"]["variant"]
    seeds = [trial.test.variants[variant] for trial in trials if trial.test]
    users = {
        user: mean_metrics([seed[user] for seed in seeds], test.data.rest) for user in left_out if user in seeds[0]
    }
    return {
        user: NotStranger(reason=reasons[user], balanced_accuracy=own) for user, own in accuracies_of(users).items()
    }


def _warnings(test: FinalTest, tested: Tested, users: int, usability: Usability) -> list[str]:
    is_of_one_wearer = test.configs[0].is_calibrated  # then nothing is claimed of other people
    warnings = caveats(test, tested.config, 0 if is_of_one_wearer else users)
    if usability.excess:
        warnings.append(
            f"On the test users, {tested.label} breaks the limits of {limits_text(tested.objective.limits)}: it has "
            f"{usability_text(usability)}."
        )
    if tested.origin.data_fingerprint not in (None, test.data.fingerprint):
        warnings.append(_OTHER_DATA)
    origin, used = tested.origin, test.settings
    if origin.workers and origin.cpus and (origin.workers, origin.cpus) != (used.workers, used.cpus):
        warnings.append(
            f"This test trained with --workers {used.workers} --cpus {used.cpus}, and the search with --workers "
            f"{origin.workers} --cpus {origin.cpus}. That changes a score as another seed would."
        )
    return warnings
