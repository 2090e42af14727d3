"""A final test in MLflow: one run per config, in the experiment of the search that it came from."""

import importlib
import re
from typing import Any

import yaml

from emg.files import read_json, write_json
from tuner.evaluation.results import ConfigResult, first_training, pictures_of, results_of, user_row
from tuner.evaluation.sessions import SessionResult, session_rows
from tuner.formatting.control import BACKGROUND_CAVEAT
from tuner.formatting.csv_text import csv_text
from tuner.store.records import Data, FinalTest, Folder
from tuner.tracking.experiment import Experiment, Metric
from tuner.tracking.logged_model import log_model
from tuner.tracking.parameters import parameters_of
from tuner.tracking.searches import epoch_metrics, latest_run_of
from tuner.tracking.store import experiment_for
from tuner.tracking.views import save_tests_view

RUN_IDS = "mlflow_runs.json"
_SLOW_IMPORTS = ("tuner.reporting.figures", "mlflow.pyfunc", "tuner.pyfunc")


def run_ids_of(folder: Folder) -> dict[int, str]:
    """The MLflow run of each of a test's configs, by position. It is empty until MLflow has been reached."""
    path = folder.path / RUN_IDS
    return {int(index): run_id for index, run_id in read_json(path).items()} if path.exists() else {}


def forget_run_ids(folder: Folder) -> None:
    """Before a test goes on. Earlier releases listed a stopped test's runs, and the list would pass for all of them."""
    (folder.path / RUN_IDS).unlink(missing_ok=True)


def _figures(result: ConfigResult) -> dict[str, float]:
    """Every figure of a result that was measured, by the name of its metric."""
    figures: dict[str, float | None] = {**dict(result.scores), **result.control, "meets_limits": result.meets_limits}
    for variant, scores in result.variants.items():
        figures |= {f"{variant}_{name}": value for name, value in scores}
    for scenario, own in result.scenarios.items():
        figures |= {f"{scenario}_{name}": value for name, value in own.scores}
        figures[f"{scenario}_rest_called_gesture"] = own.rest_called_gesture
    if result.background:
        figures["background_false_activations_per_min"] = result.background.false_activations_per_min
        figures["background_false_events_per_hour"] = result.background.false_events_per_hour
    if result.calibration:
        for name, value in result.calibration.advice:
            figures |= {f"advice_{name}": value} if isinstance(value, float) else {}
    figures |= {f"user/{_in_metric_name(user)}": accuracy for user, accuracy in result.users.items()}
    figures |= {
        f"not_stranger/{_in_metric_name(user)}": own.balanced_accuracy for user, own in result.not_strangers.items()
    }
    return {name: float(value) for name, value in figures.items() if value is not None}


def _calibration_curves(result: ConfigResult, time: float) -> list[Metric]:
    """The objectives after a calibration, whose step is the number of repetitions. Step 0 is the stranger's model."""
    values = {}
    for point in result.calibration.points if result.calibration else ():
        name = f"{point.sessions}_{point.scenario}_objective"
        values[f"test_calibrated_{name}", 0] = point.stranger.objective
        values[f"test_calibrated_{name}", point.repetitions] = point.calibrated.objective
        values[f"test_lda_{name}", point.repetitions] = point.lda.objective
    return [(name, value, time, step) for (name, step), value in values.items()]


def _in_metric_name(user: str) -> str:
    """A user's id, with each character that MLflow would refuse, or take for part of a path, spelt as its code."""
    return re.sub(r"[^\w .-]|^\.", lambda found: f"_{ord(found[0]):x}_", user)


class FinalTestMirror:
    """Copies a final test into MLflow, once it has ended."""

    def __init__(self, client: Any, folder: Folder) -> None:
        self.client, self.folder = client, folder
        self._experiments: dict[str, Experiment] = {}

    def sync(self) -> None:
        test, run_ids = self.folder.test(), {}
        if test.state == "running":  # a core is often idle during training, and nobody waits for these yet
            for module in _SLOW_IMPORTS:
                importlib.import_module(module)
        if test.state in ("running", "stopped"):  # a run is written once, and its comparison needs the other configs
            return
        for result in results_of(self.folder):
            experiment = self._experiment(
                result.origin.search or "tests", result.origin.search_id or "tests", test.data
            )
            key = f"test-{test.id}-{result.index}"
            elsewhere = "" if result.origin.data_fingerprint == test.data.fingerprint else f" on {test.data.label}"
            run_ids[result.index] = experiment.run(key, f"test {result.label}{elsewhere}", test.created)
            if key not in experiment.delivered:
                self._record(experiment, run_ids[result.index], test, result)
                experiment.finish(key, "FINISHED", first_training(self.folder, result).ended)
        write_json(self.folder.path / RUN_IDS, run_ids)

    def _experiment(self, name: str, search_id: str, data: Data) -> Experiment:
        if search_id not in self._experiments:
            experiment_id = experiment_for(self.client, self.folder.results, name, search_id)
            save_tests_view(self.client, experiment_id, data)
            self._experiments[search_id] = Experiment(self.client, experiment_id)
        return self._experiments[search_id]

    def _record(self, experiment: Experiment, run_id: str, test: FinalTest, result: ConfigResult) -> None:
        from tuner.reporting.result_charts import result_charts  # Matplotlib takes a while to import

        first = first_training(self.folder, result)
        trial = latest_run_of(experiment, result.origin.trial)
        notes = [*result.warnings, f"The test users have been scored {test.openings} time(s)."]
        if trial:
            notes.insert(0, f"From [trial {result.origin.trial}](#/experiments/{experiment.id}/runs/{trial}).")
        if result.comparison:
            notes.append(f"It {result.comparison.verdict}.")
        if result.background:
            notes.append(BACKGROUND_CAVEAT)
        tags = {"kind": "test", "trial_run_id": trial, "test_openings": test.openings, "data": test.data.name}
        tags |= {"cross_user": result.cross_user, "simulated": test.data.simulated, "test": self.folder.path.name}
        tags |= {"folds": result.folds} if result.folds else {}
        metrics = [(f"test_{name}", value, test.created, 0) for name, value in _figures(result).items()]
        params = parameters_of(first.config) | {"seeds": result.seeds}
        experiment.log(run_id, metrics + _calibration_curves(result, test.created) + epoch_metrics(first), params, tags)
        experiment.describe(run_id, " ".join(notes))
        experiment.log_data(run_id, test.data, "testing")
        experiment.log(run_id, _session_curves(result.sessions, test.created))
        files = {
            "test_users.csv": csv_text(user_row(result, user) for user in result.users),
            "confusion.csv": csv_text(
                {"true \\ predicted": name} | dict(zip(result.classes, row, strict=True))
                for name, row in zip(result.classes, result.confusion, strict=True)
            ),
            "config.yaml": yaml.safe_dump({"config": first.config}, sort_keys=False),
        }
        if len(result.sessions) > 1:
            files["test_sessions.csv"] = csv_text(session_rows(result.sessions))
        if by_fold := test.configs[result.index].fold_configs:
            folds = [{"users": users, "config": config} for users, config in zip(test.folds, by_fold, strict=True)]
            files["folds.yaml"] = yaml.safe_dump(folds, sort_keys=False)
        if result.background:
            rates = result.background.people.items()
            files["background.csv"] = csv_text(
                {"person": who, "false_activations_per_min": rate} for who, rate in rates
            )
        for name, text in files.items():
            self.client.log_text(run_id, text, name)
        experiment.log_charts(run_id, result_charts(result, pictures_of(self.folder, result)))
        if result.model:
            self.client.log_artifact(run_id, result.model, "model")
            experiment.log(run_id, tags={"model_uri": log_model(experiment, run_id, test, result, params, tags)})


def _session_curves(sessions: list[SessionResult], time: float) -> list[Metric]:
    """Curves such as `test_session_calibrated_1_mean`, whose step is the session's number. One session has none."""
    metrics = []
    for session in sessions if len(sessions) > 1 else ():
        curves = {"test_session": session.scores}
        for each in session.calibration:
            curves |= {f"test_session_{method}": scores for method, scores in each.by_method.items()}
        for curve, scores in curves.items():
            metrics += [(f"{curve}_{name}", value, time, session.number) for name, value in scores]
    return metrics
