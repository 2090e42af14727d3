"""How long a trained model takes over one decision when it runs live."""

import statistics
import time

from emg.config import Config
from emg.data.store import DataSet
from emg.decoding.ensemble import Ensemble
from emg.decoding.pipeline import Pipeline
from emg.decoding.stream import Stream

_DECISIONS = 40


def decision_ms(pipelines: list[Pipeline], config: Config, data: DataSet) -> float:
    """The median processor time of a decision, with the longest recording pushed one stride at a time."""
    length, stride = pipelines[0].preprocessor.grid
    samples = data.samples(int(data.recordings["length"].argmax()))
    stream = Stream(Ensemble([pipelines]), config)
    pushes = [samples[:length], *(samples[length + n * stride :][:stride] for n in range(_DECISIONS))]
    seconds = []
    for push in filter(len, pushes):
        began = time.thread_time()
        stream.push(push)
        seconds.append(time.thread_time() - began)
    return 1000 * statistics.median(seconds)
