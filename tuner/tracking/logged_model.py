"""A tested model as a logged MLflow model. `tuner.pyfunc` loads it."""

import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

_REQUIRED = ("emg-tune", "torch", "numpy", "scikit-learn")


def log_model(client: Any, experiment_id: str, run_id: str, label: str, file: Path, versions: dict[str, str]) -> str:
    """Log the saved model in `file` as the run's output, and return its URI. A repeat goes on with the same model."""
    from mlflow.entities import LoggedModelOutput

    earlier = client.search_logged_models([experiment_id], f"source_run_id = '{run_id}'")
    name = re.sub(r"[^\w-]", "-", label.removesuffix(".yaml"))
    model_id = (earlier[0] if earlier else client.create_logged_model(experiment_id, name, run_id)).model_id
    with tempfile.TemporaryDirectory() as scratch:
        client.log_model_artifacts(model_id, str(_saved(file, Path(scratch), run_id, model_id, versions)))
    client.finalize_logged_model(model_id, "READY")
    if not (earlier and client.get_run(run_id).outputs.model_outputs):
        client.log_outputs(run_id, [LoggedModelOutput(model_id, step=0)])
    return f"models:/{model_id}"


def _saved(file: Path, scratch: Path, run_id: str, model_id: str, versions: dict[str, str]) -> Path:
    """A folder in `scratch` that holds the model in MLflow's format."""
    import mlflow.pyfunc
    from mlflow.models import Model

    from emg.decoding.pipeline import unpacked
    from tuner import pyfunc

    state = unpacked(file.read_bytes())
    pyfunc.write_state(state, scratch / "state")
    warnings.filterwarnings(
        "ignore", ".*An input example was not provided"
    )  # one would only serve to infer a signature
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
