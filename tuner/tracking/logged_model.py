"""A tested model as a logged MLflow model. `tuner.pyfunc` loads it."""

import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

from tuner.evaluation.results import ConfigResult
from tuner.spaces.document import Params
from tuner.store.records import FinalTest
from tuner.tracking.experiment import DIGEST_LENGTH, Experiment, parameter_texts
from tuner.tracking.store import is_file_store

_REQUIRED = ("emg-tune", "torch", "numpy", "scikit-learn")


def log_model(
    experiment: Experiment, run_id: str, test: FinalTest, result: ConfigResult, params: Params, tags: Params
) -> str:
    """Log the result's saved model as the run's output, and return its URI. A repeat goes on with the same model."""
    from mlflow.entities import LoggedModelOutput

    client, file = experiment.client, Path(str(result.model))
    earlier = client.search_logged_models([experiment.id], f"source_run_id = '{run_id}'")
    name = re.sub(r"[^\w-]", "-", result.label.removesuffix(".yaml"))
    model = earlier[0] if earlier else client.create_logged_model(experiment.id, name, run_id)
    if missing := {key: text for key, text in parameter_texts(params).items() if key not in model.params}:
        client.log_model_params(model.model_id, missing)
    client.set_logged_model_tags(model.model_id, parameter_texts({k: v for k, v in tags.items() if v is not None}))
    _log_scores(client, run_id, model.model_id, test, result)
    with tempfile.TemporaryDirectory() as scratch:
        folder = _saved(file, Path(scratch), run_id, model.model_id, test.versions)
        client.log_model_artifacts(model.model_id, str(folder))
    client.finalize_logged_model(model.model_id, "READY")
    if not (earlier and client.get_run(run_id).outputs.model_outputs):
        client.log_outputs(run_id, [LoggedModelOutput(model.model_id, step=0)])
    return f"models:/{model.model_id}"


def _log_scores(client: Any, run_id: str, model_id: str, test: FinalTest, result: ConfigResult) -> None:
    """The figures to choose a model by. MLflow shows a model's data set only through those of its metrics."""
    from mlflow.entities import Metric

    figures = {**dict(result.scores), "false_activations_per_min": result.control.get("false_activations_per_min")}
    name = test.data.name
    if is_file_store(client.tracking_uri):  # it cannot read back a name with a space
        name = "_".join(name.split())
    moment, digest = int(1000 * test.created), test.data.fingerprint[:DIGEST_LENGTH]
    measured = {f"test_{key}": value for key, value in figures.items() if value is not None}
    client.log_batch(run_id, [Metric(*each, moment, 0, model_id, name, digest) for each in measured.items()])


def _saved(file: Path, scratch: Path, run_id: str, model_id: str, versions: dict[str, str]) -> Path:
    """A folder in `scratch` that holds the model in MLflow's format."""
    import mlflow.pyfunc
    from mlflow.models import Model

    from emg.decoding.pipeline import unpacked
    from tuner import pyfunc

    state = unpacked(file.read_bytes())
    pyfunc.write_state(state, scratch / "state")
    warnings.filterwarnings("ignore", ".*An input example was not provided")  # it would only infer a signature
    mlflow.pyfunc.save_model(
        str(scratch / "model"),
        loader_module=pyfunc.__name__,
        data_path=str(scratch / "state"),
        mlflow_model=Model(run_id=run_id, model_id=model_id),
        signature=pyfunc.signature_of(state),
        # Given, because MLflow would ask a package index to infer them. A build's label, such as +cpu, is left out.
        pip_requirements=[f"{name}=={versions[name].partition('+')[0]}" for name in _REQUIRED if name in versions],
        metadata={"rate_hz": state["data"]["rate_hz"], "classes": list(state["data"]["classes"])},
    )
    return scratch / "model"
