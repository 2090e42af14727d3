"""The training loop on PyTorch's `meta` device, which has shapes but no values, and stands in for a GPU."""

import threading

import pytest
import torch
from batching import epoch
from intake import with_background
from small import quick
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from emg import Network, Term
from emg.config import Augment
from emg.config.catalogue import LOSSES, MODELS
from emg.data.splits import folds_of
from emg.decoding.pipeline import new_member
from emg.training import fold_data, frames
from emg.training.distributed import DistributedContext
from emg.training.session_loop import trainer_for
from emg.training.trial import TrialRequest, run_trial
from emg.training.validation import Validation

META = DistributedContext("meta")
NETWORKS = [name for name in MODELS.paths if issubclass(MODELS.load(name), Network)]
AUGMENTATIONS = {name: 20 if name.endswith("_ms") else 0.1 for name in Augment.model_fields if name != "classic_models"}
SMALL = {
    "window__length_ms": 80,
    "window__stride_ms": 80,
    "features__set": "MAX",
    "batch_size": 32,
    "epoch_windows": 64,
}


class NoWaiting(TorchDispatchMode):
    """Refuses what CUDA would refuse or wait for, and `meta` lets pass. `meta` itself refuses to be read."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
        if any(each.is_meta for each in tensors) and any(each.is_cpu and each.ndim for each in tensors):
            raise RuntimeError(f"{operation} got a tensor that was left on the CPU")
        is_upload = operation is torch.ops.aten._to_copy.default and args[0].is_cpu and kwargs.get("device") is not None
        if is_upload and kwargs["device"].type == "meta" and not kwargs.get("non_blocking"):
            raise RuntimeError("a copy to the device was waited for")
        return operation(*args, **kwargs)


@pytest.fixture(autouse=True)
def autocast_on_meta(monkeypatch):
    """`meta` has no autocast, so code that asks about it or switches it off gets the CPU's."""
    autocast, is_enabled = torch.autocast, torch.is_autocast_enabled
    monkeypatch.setattr(torch, "autocast", lambda device_type, *args, **kwargs: autocast("cpu", *args, **kwargs))
    monkeypatch.setattr(torch, "is_autocast_enabled", lambda device_type="cpu": is_enabled("cpu"))


@pytest.fixture(scope="module")
def data(cohort, tmp_path_factory):
    return with_background(cohort, tmp_path_factory.mktemp("background"), people=6)


def train_on_meta(data, **values):
    config = quick(**SMALL | {"precision": "float32"} | values)
    fold = fold_data.FoldData(data, config, folds_of(data, config.split)[0], 0, META)
    network = new_member(config.model, config, fold.pipeline.preprocessor, 5)
    trainer = trainer_for(network, fold.training, config, META, 0)
    fold.training.batches(config, False, 0, META)  # the one copy of the frames, which may be waited for
    with NoWaiting():
        loss = trainer.queue_epoch()
    assert loss.is_meta and all(weight.grad.is_meta for weight in trainer.optimiser.parameters)


@pytest.mark.parametrize("model", NETWORKS)
def test_every_network_trains_without_waiting(data, model):
    train_on_meta(data, model=model, augment=AUGMENTATIONS, epoch_windows=32)


@pytest.mark.parametrize("kind", LOSSES.paths)
def test_every_loss_trains_without_waiting(data, kind):
    train_on_meta(data, model="power_mlp", loss={"kind": kind, "balanced": True}, clip_norm=1)


@pytest.mark.parametrize("aligned", [False, True])
@pytest.mark.parametrize("name", AUGMENTATIONS)
def test_every_augmentation_trains_without_waiting(data, name, aligned):
    train_on_meta(data, model="power_mlp", augment={name: AUGMENTATIONS[name]}, align__enabled=aligned)


class Faulty(Term):
    def __init__(self, task, *, fault: str) -> None:
        super().__init__(task)
        self.fault = fault

    def forward(self, batch):
        return FAULTS[self.fault][0](batch.losses).mean()


FAULTS = {
    "factor on the CPU": (lambda losses: losses * torch.ones(len(losses)), "left on the CPU"),
    "index on the CPU": (lambda losses: losses[torch.arange(3)], "left on the CPU"),
    "blocking copy": (lambda losses: losses * torch.ones(len(losses)).to(losses.device), "waited for"),
    "read back": (lambda losses: losses / losses.max().item(), "meta tensors"),
    "copied back": (lambda losses: losses.cpu(), "meta tensor"),
    "shape from values": (lambda losses: losses[losses > 1], "nonzero"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_tensor_left_on_the_cpu_or_read_back_is_caught(data, fault):
    name = f"{__name__}:Faulty"
    with pytest.raises(RuntimeError, match=FAULTS[fault][1]):
        train_on_meta(data, model="power_mlp", loss={"kind": name, name: {"fault": fault}})


@pytest.fixture
def gathering_threads(monkeypatch):
    """Leaves the device no room for frames, and collects the threads that then gather windows."""
    threads, windows = set(), frames.Frames.windows

    def watched(self, starts):
        threads.add(threading.current_thread())
        return windows(self, starts)

    def without_room():
        monkeypatch.setattr(frames, "has_room", lambda device, size_bytes: False)
        monkeypatch.setattr(frames, "_copies", {})
        monkeypatch.setattr(frames.Frames, "windows", watched)
        return threads

    return without_room


def test_frames_that_do_not_fit_are_gathered_ahead_and_give_the_same_batches(data, gathering_threads):
    config = quick(augment=AUGMENTATIONS, align__enabled=True, epoch_windows=4000)
    training = fold_data.FoldData(data, config, folds_of(data, config.split)[0], 0, DistributedContext()).training
    expected = list(epoch(training, config, False, 0))
    threads = gathering_threads()
    torch.testing.assert_close(list(epoch(training, config, False, 0)), expected, rtol=0, atol=0)
    train_on_meta(data, model="power_mlp", augment=AUGMENTATIONS)
    assert threads and threading.current_thread() not in threads


def test_a_restored_member_of_a_vote_goes_to_the_device(data, monkeypatch):
    trial = TrialRequest(quick(model=["power_mlp", "compact_cnn"], **SMALL))
    checkpoint = [report.checkpoint for report in run_trial(trial, data)][-2]  # after the last member's last epoch

    def refuse(self, members, configs):
        raise LookupError([member.classifier.weight.device.type for member in members])

    monkeypatch.setattr(Validation, "scores", refuse)
    with pytest.raises(LookupError, match=r"\['meta', 'meta'\]"), pytest.warns(UserWarning, match="non-meta"):
        list(run_trial(trial, data, META, checkpoint))


def test_training_on_a_gpu_asks_for_kernels_that_repeat(data, monkeypatch):
    class Gpu(str):
        """`meta` to PyTorch, and CUDA to our code."""

        def startswith(self, prefix):
            return prefix == "cuda"

    cudnn, config = torch.backends.cudnn, quick(**SMALL, precision="float32")
    monkeypatch.setattr(cudnn, "deterministic", False)
    monkeypatch.setattr(cudnn, "benchmark", True)
    monkeypatch.setattr(torch.utils.deterministic, "fill_uninitialized_memory", True)
    fold = fold_data.FoldData(data, config, folds_of(data, config.split)[0], 0, META)
    network = new_member(config.model, config, fold.pipeline.preprocessor, 5)
    try:
        trainer_for(network, fold.training, config, DistributedContext(Gpu("meta")), 0)
        assert (cudnn.deterministic, cudnn.benchmark, torch.get_deterministic_debug_mode()) == (True, False, 1)
    finally:
        torch.set_deterministic_debug_mode("default")
