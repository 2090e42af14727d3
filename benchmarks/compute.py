"""On one core, without Ray: training, losses, features, streaming and scoring."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch

from benchmarks.measuring import SCRATCH, Measurement, at_least, at_most, in_turns, median_ratio
from benchmarks.plain import loader_of, train_pass
from emg import Shape, Task
from emg.config import Config
from emg.config.catalogue import LOSSES
from emg.data.simulate import simulate
from emg.data.splits import folds_of
from emg.data.store import DataSet
from emg.decoding.ensemble import Ensemble
from emg.decoding.model import Model
from emg.decoding.pipeline import new_member, unpacked
from emg.evaluation.scoring import decide, outcome_of
from emg.losses.total import TotalLoss
from emg.models.fast.kernels import convolve
from emg.models.mhcnn import MHCNN
from emg.signal.features import GROUPS, extract
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData
from emg.training.loop import Trainer
from emg.training.trial import TrialRequest, run_trial
from tests.support.oracle import import_libemg
from tuner.execution.ray.worker import keep_freed_memory

WINDOWS = 10 * 512
FLOP_PER_WINDOW = 13e6
ROBUST = Config(
    norm={"kind": "running"}, align={"enabled": True}, adapt=1, smooth_ms=200, epochs=1, epoch_windows=WINDOWS
)


def _fold_data(data: DataSet, config: Config) -> FoldData:
    torch.set_num_threads(1)
    keep_freed_memory()  # as in a trial; the plain modules gain from it too
    return FoldData(data, config, folds_of(data, config.split)[0], 0, DistributedContext())


def _epoch(data: DataSet, **values: object) -> Callable[[], float]:
    config = Config(epoch_windows=WINDOWS).updated(values)
    fold_data = _fold_data(data, config)
    return Trainer(
        new_member("mhcnn", config, fold_data.input_cache.preprocessor, 5),
        fold_data.training,
        config,
        DistributedContext(),
        0,
    ).train_epoch


def training() -> Iterator[Measurement]:
    data, config = simulate(SCRATCH / "small"), Config()
    training_set, network = _fold_data(data, config).training, MHCNN(Shape(8, 40, 5))
    parts = (loader_of(training_set, 512, WINDOWS), TotalLoss(config.loss, Task(5, 12, 0, 128)))
    jobs: dict[str, Callable[[], object]] = {
        "plain": partial(train_pass, network, *parts, torch.optim.Adam(network.parameters(), 1e-4), config)
    }
    targets = {"float32": 1.6} | ({"bfloat16": 2.5} if DistributedContext().uses_bfloat16("auto") else {})
    for precision in targets:
        left, right = (torch.randn(size, dtype=getattr(torch, precision)) for size in ((20480, 384), (384, 128)))
        jobs[precision] = _epoch(data, precision=precision)
        # The same product through two libraries, since which is quicker depends on the processor.
        jobs[f"product {precision}"] = partial(torch.mm, left, right)
        jobs[f"convolution {precision}"] = partial(convolve, left.view(512, 40, 384), right.T[:, :, None], None)
    seconds = in_turns(jobs, 7)
    rates = {name: WINDOWS / statistics.median(values) for name, values in seconds.items()}
    for precision, target in targets.items():
        quickest = min(statistics.median(seconds[f"{way} {precision}"]) for way in ("product", "convolution"))
        limit = 2 * 20480 * 384 * 128 / quickest / FLOP_PER_WINDOW
        rate = rates[precision]
        detail = f"{rate:.0f} against {rates['plain']:.0f} windows/s; {rate / limit:.0%} of the limit"
        yield at_least(
            f"training in {precision}, × stock", median_ratio(seconds["plain"], seconds[precision]), target, detail
        )

    seconds = in_turns({kind: _epoch(data, **{"loss.kind": kind}) for kind in LOSSES.paths}, 5)
    ratios = {kind: median_ratio(values, seconds["base"]) for kind, values in seconds.items()}
    yield at_most("costliest loss, × the step of base", max(ratios.values()), 1.3, max(ratios, key=ratios.__getitem__))


def features() -> Iterator[Measurement]:
    windows = np.random.default_rng(0).integers(-128, 128, (400, 8, 40)) / 128
    libemg = import_libemg().feature_extractor.FeatureExtractor()
    for group in ("LS4", "LS9"):
        theirs = partial(libemg.extract_features, list(GROUPS[group]), windows)
        seconds = in_turns({"theirs": theirs, "ours": partial(extract, windows, GROUPS[group], 200)}, 7)
        yield at_least(f"{group} features, × LibEMG", median_ratio(seconds["theirs"], seconds["ours"]), 20)


def streaming() -> Iterator[Measurement]:
    data = simulate(SCRATCH / "small", gestures=7)
    torch.set_num_threads(1)
    kinds = {"running statistics": {}, "the memory": {"memory.enabled": True}, "in_context": {"model": "in_context"}}
    for name, values in kinds.items():
        *_, last = run_trial(TrialRequest(ROBUST.updated({"reject.hold_ms": 100, **values})), data)
        stream, milliseconds = Model(unpacked(last.checkpoint)).stream(), []
        for step in np.split(np.array(data.signal[:12000]), 6000):
            began = time.perf_counter()
            stream.push(step)
            milliseconds.append(1000 * (time.perf_counter() - began))
        yield at_most(f"streaming step with {name}, median, ms", np.median(milliseconds[20:]), 2)
        yield at_most(f"streaming step with {name}, 99th percentile, ms", np.percentile(milliseconds[20:], 99), 10)


def scoring() -> Iterator[Measurement]:
    jobs, peaks, bfloat16 = {}, {}, DistributedContext().uses_bfloat16("auto")
    for users in (4, 40):
        fold_data = _fold_data(simulate(SCRATCH / f"users{users}", users=4 * users, reps=2), ROBUST)
        fold_data.pipeline.members = [new_member("mhcnn", ROBUST, fold_data.input_cache.preprocessor, 5)]

        def job(fold_data: FoldData = fold_data) -> None:
            part = fold_data.part(Ensemble([[fold_data.pipeline]]), fold_data.fold.test, {"shuffled": 1})
            for session, _, decisions in decide(part.sessions([ROBUST]), [ROBUST], bfloat16):
                outcome_of(session, decisions)

        jobs[str(users)] = job
        tracemalloc.start()
        job()
        peaks[users] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    seconds = in_turns(jobs, 3)
    yield at_most("scoring 10× the users, × time", median_ratio(seconds["40"], seconds["4"]), 11)
    yield at_most("scoring 10× the users, × array memory", peaks[40] / peaks[4], 11)
