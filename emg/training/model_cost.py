"""What a config's tested model would cost: its parameters, its size on disk and its time for a decision."""

import pickle
from dataclasses import replace
from typing import Any

import cloudpickle

from emg.config import Config
from emg.data.store import DataSet
from emg.decoding.pipeline import Member, Pipeline, new_member, packed
from emg.models.network import Network
from emg.training.streaming_cost import decision_ms


def cost_of(pipelines: list[Pipeline], config: Config, data: DataSet) -> dict[str, Any]:
    """The `COSTS`, from one fold's `pipelines`. Unless it is refitted, the tested model is a vote of every fold's."""
    folds = 1 if config.split.final == "refit" else config.split.folds
    return {
        "parameters": folds * sum(_parameters(member) for pipeline in pipelines for member in pipeline.members),
        "size_kb": round(folds * len(packed({"pipelines": [pipeline.state() for pipeline in pipelines]})) / 1000, 1),
        "decision_ms": folds * decision_ms(pipelines, config, data),
    }


def untrained_cost(pipeline: Pipeline, decoder: Config, data: DataSet) -> dict[str, Any]:
    """The cost of one decoder before its members are trained. A network's stays so, and a classic model's grows."""
    classes = len(data.description.classes)
    members = [new_member(name, decoder, pipeline.preprocessor, classes) for name in decoder.members]
    return cost_of([replace(pipeline, members=members)], decoder, data)


def _parameters(member: Member) -> int:
    """A network's weights, or the entries of a classic model's arrays, such as a forest's nodes."""
    if isinstance(member, Network):
        return sum(weights.numel() for weights in member.parameters())
    arrays: list[pickle.PickleBuffer] = []
    cloudpickle.dumps(member.estimator, protocol=5, buffer_callback=arrays.append)  # which finds them wherever they are
    views = [memoryview(array) for array in arrays]
    return sum(view.nbytes // view.itemsize for view in views)
