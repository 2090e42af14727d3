"""Saved views of an experiment's runs, which decide the order and the columns that MLflow's UI opens with."""

import json
import time
from collections.abc import Iterable
from typing import Any

from tuner.store.records import Data
from tuner.tracking.experiment import parameter_name

TRIALS, TESTS = "trials", "tests"
_TAG_PREFIX = "mlflow.sharedViewState."  # MLflow's UI keeps its views in experiment tags
_MOST_PARAMETERS = 40  # a tag holds 20,000 characters
_DESCRIPTION = "attributes.`Description`"  # it marks the baseline, and says what an ensemble is made of
_SCORES = ("objective", "mean", "std", "worst")


def save_trials_view(client: Any, experiment_id: str, searched: Iterable[str], ranked: bool) -> None:
    """The trials by the metric `rank` if they are `ranked`, and else by objective, with the `searched` parameters."""
    columns = [_column("metrics", name) for name in ("objective", "confirmed_objective")]
    columns += [_DESCRIPTION, _column("metrics", "rank")]
    columns += [_column("params", parameter_name(key)) for key in list(searched)[:_MOST_PARAMETERS]]
    columns += [_column("tags", name) for name in ("state", "why")]
    order = _column("metrics", "rank" if ranked else "objective")
    _save(client, experiment_id, TRIALS, "Trials", "tags.kind = 'trial'", order, ranked, columns)


def save_tests_view(client: Any, experiment_id: str, data: Data) -> None:
    """The tests on one data set, by objective. Each data set has its own view, and the first has the key `TESTS`."""
    on_data = f" and datasets.digest LIKE '{data.fingerprint[:8]}%'"
    first = client.get_experiment(experiment_id).tags.get(_TAG_PREFIX + TESTS, "")
    view = TESTS if on_data in first or "datasets.digest" not in first else f"{TESTS}-{data.fingerprint[:8]}"
    columns = [_column("metrics", f"test_{name}") for name in _SCORES]
    columns += [_column("attributes", name) for name in ("Dataset", "Models")]
    runs = f"tags.kind = 'test'{on_data}"
    _save(client, experiment_id, view, f"Tests on {data.label}", runs, columns[0], False, columns)


def has_view(experiment: Any, view: str) -> bool:
    return _TAG_PREFIX + view in experiment.tags


def page_of(experiment: Any) -> str:
    """The address within the UI of an experiment's trials, or of its tests if it has only those."""
    # Without the workflow type, the UI opens in its layout for chatbots, which lists no training runs.
    page = f"#/experiments/{experiment.experiment_id}/runs?workflowType=machine_learning"
    view = next((view for view in (TRIALS, TESTS) if has_view(experiment, view)), None)
    return f"{page}&viewStateShareKey={view}" if view else page


def _column(kind: str, name: str) -> str:
    return f"{kind}.`{name}`"


def _save(
    client: Any, experiment_id: str, view: str, title: str, runs: str, order: str, ascending: bool, columns: list[str]
) -> None:
    state = {
        "searchFilter": runs,
        "orderByKey": order,
        "orderByAsc": ascending,
        "selectedColumns": columns,
        "columnOrder": columns,
        "columnWidths": {_DESCRIPTION: 340},  # the UI cuts it at about 50 letters
    }
    saved = {"name": title, "createdAt": int(time.time() * 1000), "state": json.dumps(state)}
    client.set_experiment_tag(experiment_id, _TAG_PREFIX + view, json.dumps(saved))
