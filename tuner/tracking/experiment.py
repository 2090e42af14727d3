"""Writing to one MLflow experiment in ways that can be repeated without doubling anything."""

import json
import re
import time
from collections.abc import Iterable, Mapping
from typing import Any

from tuner.reporting.charts import Chart
from tuner.spaces.distribution import label
from tuner.store.records import Data
from tuner.tracking.store import is_deleted

_BATCH = 800  # with 100 parameters and some tags, under MLflow's 1,000 entries a call
DIGEST_LENGTH = 32  # MLflow allows 36 characters
_KEY_TAG = "emg_tune.key"
_DONE_TAG = "emg_tune.delivered"
_DESCRIPTION_TAG = "mlflow.note.content"
Metric = tuple[str, float, float, int]
"""Name, value, time and step. MLflow stores an identical one only once."""


def parameter_name(key: str) -> str:
    """A config key in the characters that MLflow allows."""
    return re.sub(r"[^\w./ -]", "_", key)


def parameter_texts(params: Mapping[str, Any]) -> dict[str, str]:
    """Values by dotted key, as MLflow takes them."""
    return {parameter_name(key): label(value)[:5000] for key, value in params.items()}


class Experiment:
    """An MLflow experiment whose runs are found by a key of ours, so a repeated request never makes a run twice."""

    def __init__(self, client: Any, experiment_id: str) -> None:
        from mlflow.entities import ViewType

        self.client, self.id = client, experiment_id
        self.run_ids: dict[str, str] = {}
        self.delivered: set[str] = set()
        """The keys of the runs that need nothing more, because they are complete or the user has deleted them."""
        self.deleted_ids: set[str] = set()
        self._parameters: dict[str, set[str]] = {}
        self._described: set[str] = set()
        token = None
        while True:
            page = client.search_runs([experiment_id], run_view_type=ViewType.ALL, page_token=token)
            for run in page:
                key = run.data.tags.get(_KEY_TAG)
                self.run_ids[key] = run.info.run_id
                self._parameters[run.info.run_id] = set(run.data.params)
                if _DESCRIPTION_TAG in run.data.tags:
                    self._described.add(run.info.run_id)
                if is_deleted(run.info):
                    self.deleted_ids.add(run.info.run_id)
                if _DONE_TAG in run.data.tags or is_deleted(run.info):
                    self.delivered.add(key)
            if not (token := page.token):
                break

    def run(self, key: str, name: str, started: float, parent: str | None = None) -> str:
        """The id of the run with this key, which is created if need be."""
        if key not in self.run_ids:
            tags = {_KEY_TAG: key} | ({"mlflow.parentRunId": parent} if parent else {})
            self.run_ids[key] = self.client.create_run(self.id, int(started * 1000), tags, name).info.run_id
        return self.run_ids[key]

    def log(
        self,
        run_id: str,
        metrics: Iterable[Metric] = (),
        params: Mapping[str, Any] | None = None,
        tags: Mapping[str, Any] | None = None,
    ) -> None:
        """Log in as few requests as MLflow allows. It would refuse a deleted run, and a parameter that it has."""
        from mlflow.entities import Metric as Point
        from mlflow.entities import Param, RunTag

        if run_id in self.deleted_ids:
            return
        points = [Point(name, value, int(moment * 1000), step) for name, value, moment, step in metrics]
        known = self._parameters.setdefault(run_id, set())
        pairs = [Param(key, text) for key, text in parameter_texts(params or {}).items() if key not in known]
        known.update(pair.key for pair in pairs)
        labels = [RunTag(key, label(value)[:5000]) for key, value in (tags or {}).items() if value is not None]
        while points or pairs or labels:
            self.client.log_batch(run_id, points[:_BATCH], pairs[:100], labels)
            points, pairs, labels = points[_BATCH:], pairs[100:], []

    def describe(self, run_id: str, text: str) -> None:
        """Give the run a description, unless it has one: users can write their own in the UI."""
        if text and run_id not in self._described:
            self.log(run_id, tags={_DESCRIPTION_TAG: text})
            self._described.add(run_id)

    def log_charts(self, run_id: str, charts: Mapping[str, Chart]) -> None:
        """Store each chart as NAME.png."""
        from tuner.reporting.figures import ChartFigure  # Matplotlib takes a while to import

        for name, chart in charts.items():
            self.client.log_figure(run_id, ChartFigure(chart), f"{name}.png")

    def log_data(self, run_id: str, data: Data, use: str) -> None:
        """Name the run's data set, and its `use`, in MLflow's Dataset column."""
        from mlflow.entities import Dataset, DatasetInput, InputTag

        if run_id in self.deleted_ids:
            return
        profile = {f"{part}_users": len(users) for part, users in data.users.items()} | {"simulated": data.simulated}
        source = json.dumps({"uri": data.path})
        dataset = Dataset(data.name, data.fingerprint[:DIGEST_LENGTH], "local", source, profile=json.dumps(profile))
        self.client.log_inputs(run_id, [DatasetInput(dataset, [InputTag("mlflow.data.context", use)])])

    def set_status(self, run_id: str, status: str, ended: float) -> None:
        """`ended` comes from the records, so that sending again does not lengthen the run."""
        if status == "RUNNING":
            self.client.update_run(run_id, status)
        else:
            self.client.set_terminated(run_id, status, int(ended * 1000))

    def finish(self, key: str, status: str, ended: float | None) -> None:
        """Close a run that will not change again."""
        self.set_status(self.run_ids[key], status, ended or time.time())
        self.client.set_tag(self.run_ids[key], _DONE_TAG, "true")
        self.delivered.add(key)
