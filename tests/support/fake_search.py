"""Seeded, made-up records of a search and its test, written as the engine writes them."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emg.config import SCENARIOS, Config, Limits
from emg.evaluation.control import ControlCounts
from emg.evaluation.measurements import Measurements, Pictures, SessionTimeline
from emg.evaluation.outcome import Outcome
from emg.training.messages import SweepPoint
from tuner.searching.leaderboard import ranked_trials
from tuner.searching.plan import SearchPlan
from tuner.spaces.distribution import Distribution
from tuner.spaces.document import ConfigTree, Params
from tuner.spaces.settings import Confirm, Settings
from tuner.spaces.space import Space
from tuner.store.provenance import data_record
from tuner.store.records import TESTS, Data, FinalTest, Folder, Search, Tested, TrialRecord, final_tests, search_folder
from tuner.store.records.scores import Scores
from tuner.store.records.usability import Usability

GESTURES = ("rest", "fist", "open", "wave in", "wave out")
SPACE = {
    "model": {"choice": ["mhcnn", ["mhcnn", "tcn"]], "default": "mhcnn"},
    "loss": {"kind": {"choice": ["base", "cvar"]}, "cvar": {"alpha": {"uniform": [0.1, 1.0]}}},
    "norm": {"kind": {"choice": ["none", "running"]}, "tau_s": {"choice": [5, 30, math.inf]}},
    "batch_size": {"logint": [64, 1024]},
    "lr": {"loguniform": [1e-4, 1e-2]},
}


def planned_search(results: Path, cohort: Any, space: ConfigTree, name: str = "s", **settings: Any) -> SearchPlan:
    """The plan of a new search on `cohort`, to be fed reports by hand."""
    folder, settings = Folder(results / name), Settings(**{"trials": 9} | settings)
    folder.save_header(Search(name=name, data=data_record(cohort), settings=settings, source="made", space=space))
    return SearchPlan(folder)


def higher_lr_is_better(params: Params) -> float:
    return 0.55 + 0.12 * math.log10(params.get("lr", 1e-4) / 1e-4) + 0.04 * (params.get("norm.kind") == "running")


def fake_search(
    results: Path,
    trials: int | list[Params] = 5,
    users: int | Sequence[str] = 6,
    *,
    name: str = "fake",
    space: ConfigTree = SPACE,
    gestures: Sequence[str] = GESTURES,
    states: Sequence[str] = ("finished", "finished", "pruned", "finished", "failed"),
    reason: str = "the loss became NaN",
    accuracy: Callable[[Params], float] = higher_lr_is_better,
    noise: float = 0.03,
    confirm: int = 0,
    limits: Limits | None = None,
    seed: int = 0,
) -> Folder:
    """`trials` is a count to draw from `space`, or each one's parameters; they take the `states` in turn.

    A trial's users average `accuracy(params)`, give or take `noise` each. The best `confirm` get two more seeds.
    With `limits`, trials have false activations and a sweep, and the search's tests have all that a use would show.
    """
    rng, folder = np.random.default_rng(seed), search_folder(results, name)
    names = [str(101 + index) for index in range(users)] if isinstance(users, int) else list(users)
    split = {"train": ["1", "2"], "val": names, "test": [f"t{user}" for user in names]}
    data = Data(path="", fingerprint="0" * 32, name="made up", simulated=True, classes=gestures, rest=0, users=split)
    if isinstance(trials, int):
        drawn = Space.of(space, ring=True)
        trials = [drawn.sample(lambda _, found: _draw(found, rng)) if n else drawn.defaults() for n in range(trials)]
    settings = Settings(trials=len(trials) or None, confirm=Confirm(top=confirm, seeds=2), limits=limits or Limits())
    folder.save_header(Search(name=name, state="finished", data=data, settings=settings, source=name, space=space))
    ease, config = rng.normal(0, 0.08, len(names)), Config().model_dump(mode="python")

    def record(number: int, params: Params, state: str, **more: Any) -> TrialRecord:
        made = TrialRecord(id=number, state=state, params=params, config=config, seed=seed, spent=1, **more)
        if state == "failed":
            made.reason = reason
        elif state != "running":
            scores = np.clip(accuracy(params) + ease - ease.mean() + rng.normal(0, noise, len(names)), 0, 1).tolist()
            made.users = {user: {"balanced_accuracy": score} for user, score in zip(names, scores, strict=True)}
            made.summary = Scores.of(scores, settings.goal)
            if limits:
                rate = float(rng.lognormal(1.5, 1))
                figures = Usability(false_activations_per_min=rate, delay_ms=200, events_in_time=0.875)
                made.usability = figures.judged(limits)
                made.sweep_points = _sweep(made.summary.objective, rate)
        return made

    for number, params in enumerate(trials):
        folder.save_trial(record(number, params, states[number % len(states)]))
    finalists = [each.trial for each in ranked_trials(folder)[:confirm]] if confirm else []
    for number, trial in enumerate(finalists * 2):
        confirmation = record(number, trial.params, "finished", repeat_of=trial.id)
        confirmation.seed = 1 + number // confirm
        folder.save_trial(confirmation, "confirmations")
    return folder


def _sweep(objective: float, rate: float) -> list[SweepPoint]:
    return [
        SweepPoint(
            values={"reject.threshold": threshold, "reject.hold_ms": hold_ms},
            objective=objective + 0.05 * (0.8 - threshold) + (100 - hold_ms) / 5000,
            false_activations_per_min=rate * 20 ** (0.8 - threshold) * 2 ** (1 - hold_ms / 100),
            delay_ms=100 + hold_ms,
        )
        for threshold in (0, 0.6, 0.8, 0.9)
        for hold_ms in (0, 100, 200)
    ]


def _draw(found: Distribution, rng: np.random.Generator) -> Any:
    if found.listed:
        return found.values[rng.integers(len(found.values))]
    value = float(np.exp(rng.uniform(*np.log(found.values))) if found.log else rng.uniform(*found.values))
    return round(value) if found.whole else value


def fake_test(
    searched: Folder, *, gain: float = 0.15, inputs: Sequence[str] = ("channel 1", "channel 2"), epochs: int = 4
) -> Folder:
    """A test of the search's winner and its baseline, which each user finds about `gain` worse."""
    rng, search = np.random.default_rng(0), searched.search()
    folder = Folder(searched.results / TESTS / f"{len(final_tests(searched.results)):04}")
    config, goal, data = Config().model_dump(), search.settings.goal, search.data
    origin = {"search": search.name, "search_id": search.id, "trial": ranked_trials(searched)[0].trial.id}
    configs = [
        Tested(label=f"{search.name}/1.yaml", config=config, objective=goal, origin=origin, baseline=1),
        Tested(
            label=f"{search.name}/baseline", config=config, objective=goal, origin=origin | {"trial": 0}, given=False
        ),
    ]
    header = {"name": folder.path.name, "state": "finished", "data": data, "settings": search.settings}
    folder.save_header(FinalTest(**header, configs=configs, seeds=1, openings=1))
    recalls, count = rng.uniform(0.5, 0.95, len(data.users["test"])), len(data.classes)
    for index, loss in enumerate((0, gain)):
        users = {}
        for user, recall in zip(data.users["test"], recalls, strict=True):
            hits = round(200 * (recall - loss))
            users[user] = (hits * np.eye(count, dtype=int) + (200 - hits) * np.eye(count, dtype=int)[:, ::-1]).tolist()
        test = Measurements(variants={"raw": users}, pictures=None if index else _pictures(data, inputs, epochs, rng))
        if goal.limits.enabled:
            test.outcome = _outcome(users)
            if test.pictures:
                test.pictures.timeline = _timeline(data, rng)
        folder.save_trial(
            TrialRecord(id=index, state="finished", config=config, seed=0, tested_config=index, test=test)
        )
    return folder


def _outcome(shuffled: dict[str, list[list[int]]]) -> Outcome:
    """Each scenario has more errors than the one before it."""
    scenarios = {
        name: {user: (np.array(counts) + 3 * place).tolist() for user, counts in shuffled.items()}
        for place, name in enumerate(SCENARIOS)
    }
    counts = ControlCounts(rest_s=60, false_activations=7, windows=100, rejected=9, repetitions=8, right_repetitions=7)
    counts += ControlCounts(gestures=4, found=3, wrong=1, in_time=2)
    return Outcome(scenarios=scenarios, control=dict.fromkeys(shuffled, counts), background={"walker": counts})


def _timeline(data: Data, rng: np.random.Generator) -> SessionTimeline:
    """A minute on 8 channels, in which the decisions lag by 3 steps and the placement changes twice."""
    truth = np.repeat(np.arange(12) % len(data.classes), 50)
    patterns = rng.uniform(2, 40, (len(data.classes), 8))
    patterns[0] = 2
    return SessionTimeline(
        user=data.users["test"][0],
        step_s=0.1,
        amplitudes=(patterns[truth] * rng.uniform(0.8, 1.2, (600, 8))).round(1).tolist(),
        truth=[*truth[:-10].tolist(), *[-1] * 10],
        decisions=[0, 0, 0, *truth[:-3].tolist()],
        placements=[0] * 80 + [11] * 20 + [2] * 500,
    )


def _pictures(data: Data, inputs: Sequence[str], epochs: int, rng: np.random.Generator) -> Pictures:
    users = data.users["test"]
    truth = np.arange(max(100, 2 * len(users))) % len(data.classes)
    gestures, centres = [data.classes[index] for index in truth], rng.normal(0, 5, (len(data.classes), 2))

    def points(apart: float) -> list[list[float]]:
        return (apart * centres[truth] + rng.normal(size=(len(truth), 2))).round(2).tolist()

    return Pictures(
        importance={user: {name: rng.normal(0.1, 0.08) for name in inputs} for user in users},
        tsne={"points": points(2), "gestures": gestures, "users": np.resize(users, len(truth)).tolist()},
        pca={"gestures": gestures, "epochs": {str(n + 1): points(n / epochs) for n in range(epochs)}},
    )
