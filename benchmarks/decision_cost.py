"""The estimated cost of a streamed decision, which limits an ensemble, against the time that it really takes."""

import time
from collections.abc import Iterator

import numpy as np
import torch

from benchmarks.measuring import SCRATCH, Measurement
from emg.config import Config
from emg.config.catalogue import MODELS
from emg.data.simulate import simulate
from emg.decoding.ensemble import Ensemble
from emg.decoding.model import Model
from emg.decoding.pipeline import unpacked
from emg.training.streaming_cost import decision_ms
from emg.training.trial import TrialRequest, run_trial

_DECISIONS = 150
_BRIEF = Config(epochs=1, epoch_windows=32, batch_size=32, fit_windows=2000, val_every=50)
_ADAPTIVE = {"model": "power_mlp", "norm.kind": "running", "align.enabled": True, "adapt": 0.3}
_CASES: dict[str, dict[str, object]] = {
    **{name: {"model": name} for name in ("power_mlp", "power_lda", "compact_cnn", "mhcnn", "resnet", "tcn", "lstm")},
    **{name: {"model": name} for name in ("in_context", "mlp", "lda", "knn", "forest")},
    "power_mlp with filters": {
        "model": "power_mlp",
        "steps": [{"kind": "butterworth", "low_hz": 20}, {"kind": "notch", "mains_hz": 50}],
    },
    "power_mlp with running statistics": _ADAPTIVE,
    "power_mlp with the memory": _ADAPTIVE | {"memory.enabled": True},
}


def decision_cost() -> Iterator[Measurement]:
    """The time is the first decile, which other work on the machine moves least."""
    torch.set_num_threads(1)
    data = simulate(SCRATCH / "decision_cost", users=6, reps=1)
    for name, values in _CASES.items():
        config = _BRIEF.updated(values | {"window.stride_ms": 50})
        # A search keeps no classic model, so those are trained as for a test.
        *_, last = run_trial(TrialRequest(config, final=not MODELS.load(config.members[0]).is_network), data)
        state = unpacked(last.checkpoint)
        model = Model(state)
        stream, seconds = model.stream(), []
        for samples in np.split(np.array(data.signal[: _DECISIONS * model.stride_samples]), _DECISIONS):
            began = time.thread_time()
            stream.push(samples)
            seconds.append(time.thread_time() - began)
        pipelines = list(Ensemble.restored(state["pipelines"], config, len(model.classes), data.rest))
        timed, estimated = 1000 * float(np.quantile(seconds[20:], 0.1)), decision_ms(pipelines, config, data)
        yield Measurement(f"{name}, estimated over timed", estimated / timed, detail=f"{estimated} / {timed:.2f} ms")


if __name__ == "__main__":
    for each in decision_cost():
        print(f"{each.name}: {each.value:.2f} ({each.detail})", flush=True)
