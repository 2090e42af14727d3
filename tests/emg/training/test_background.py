"""Background activity in training, validation and the test, and limits on what a sweep may choose."""

from dataclasses import replace

import pytest
from batching import epoch
from intake import with_background
from small import altered, last_report, quick

from emg.config import Limits, Objective, SplitConfig
from emg.data.splits import folds_of
from emg.evaluation.control import ControlCounts
from emg.evaluation.outcome import Outcome
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData

MEMORY = {"memory__enabled": True, "norm__kind": "running", "align__enabled": True, "adapt": 0.5}


@pytest.fixture(scope="module")
def data(cohort, tmp_path_factory):
    return with_background(cohort, tmp_path_factory.mktemp("background"), people=6)


def people(data, selection):
    return {data.background.users[person] for person in data.background.span_users[selection.spans]}


def test_folds_validate_each_person_once_and_never_on_whom_they_train(data):
    split, folds = data.background.split, [fold.background for fold in folds_of(data, SplitConfig(folds=3))]
    assert sorted(person for fold in folds for person in people(data, fold.val)) == sorted(split.train + split.val)
    for fold in folds:
        assert people(data, fold.train) == {*split.train, *split.val} - people(data, fold.val)
        assert people(data, fold.test) == set(split.test)


@pytest.mark.parametrize("balanced", [False, True])
def test_a_share_of_each_batch_is_background_and_labelled_as_rest(data, balanced):
    config = quick(background_share=0.25)
    training = FoldData(data, config, folds_of(data, config.split)[0], 0, DistributedContext()).training
    inputs, gestures, users = next(epoch(training, config, balanced, 0))
    theirs = users >= len(training.users)
    assert (len(inputs), theirs.sum(), gestures[theirs].unique().tolist()) == (64, 16, [data.rest])
    assert users.max() < training.people == 6 + len(data.background.split.train)


@pytest.mark.parametrize(
    "values",
    [MEMORY, {"norm__kind": "running", "loss__kind": "grl"}, {"model": "knn", "features__set": "RMS"}],
    ids=["memory", "running statistics", "classic"],
)
def test_training_on_it_lowers_false_activations_on_other_people(data, values):
    def rate(share):
        config = quick(**values, background_share=share, epoch_windows=6400, epochs=1, window__stride_ms=50)
        report = last_report(config.updated({"val_every": 1, "smooth_ms": 150}), data, final=True)
        tested = Outcome(**report.result["outcome"])
        assert set(report.outcome.background) == set(data.background.split.val)
        assert set(tested.background) == set(data.background.split.test)
        assert all(each.event_rest_s == each.rest_s > 0 for each in tested.background.values())
        assert all(0 < each.found <= each.gestures < each.repetitions for each in tested.control.values())
        return Outcome(background=report.outcome.background | tested.background).false_activations_per_min()

    assert rate(0.4) < 0.75 * rate(0)  # the ratio ranges from 0.4 to 0.6 with the seed and the processor


def test_a_sweep_takes_the_best_point_within_the_limits_or_else_the_nearest(data):
    def swept(**limits):
        objective = Objective(limits=Limits(**limits))
        return last_report(quick(norm__kind="running"), data, objective=objective, sweep={"reject.hold_ms": holds})

    holds = [0, 200, 400, 3000]
    free = swept()
    rates = [point.false_activations_per_min for point in free.sweep_points]
    assert free.swept == {"reject.hold_ms": 0} and rates[0] > rates[1] > rates[2] >= rates[3] == 0
    assert swept(false_activations_per_min=rates[1]).swept == {"reject.hold_ms": 200}
    quick_enough, calm = swept(events_in_time=0.1), swept(false_events_per_min=0)
    assert quick_enough.swept == {"reject.hold_ms": 0} and calm.swept["reject.hold_ms"] > 0
    assert quick_enough.outcome.false_events_per_min() > calm.outcome.false_events_per_min() == 0
    assert free.outcome.false_events_per_min() is None
    delays = [point.delay_ms for point in free.sweep_points]
    # A gesture that a longer hold loses is left out, so the mean delay need not grow by the whole difference.
    assert holds[1] < delays[1] and holds[2] < delays[2] and delays[0] < delays[1] < delays[2]
    assert swept(false_activations_per_min=rates[0], delay_ms=1).swept == {"reject.hold_ms": 0}


@pytest.mark.parametrize(("window_ms", "can_be_in_time"), [(200, True), (750, False)])
def test_a_gesture_with_no_recorded_start_is_timed_from_its_spans_start(cohort, tmp_path, window_ms, can_be_in_time):
    def unbounded(_, signal, span):
        return signal, replace(span, active=None)

    objective, config = Objective(limits=Limits(events_in_time=0)), quick(window__length_ms=window_ms)
    outcome = last_report(config, altered(cohort, tmp_path, unbounded), objective=objective).outcome
    counts = sum(outcome.control.values(), ControlCounts())
    assert (counts.in_time > 0) == can_be_in_time and counts.found and not counts.timed_found
