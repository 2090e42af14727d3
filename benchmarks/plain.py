"""Training as one would first write it in PyTorch, for the peers that the benchmarks compare with."""

import warnings
from collections.abc import Iterator

import numpy as np
import torch
from torch import nn
from torch.optim.lr_scheduler import LRScheduler, OneCycleLR
from torch.utils.data import DataLoader, RandomSampler, TensorDataset

from emg import Batch, Shape, Task
from emg.config import Config, Objective
from emg.data.splits import folds_of
from emg.data.store import open_dataset
from emg.losses.total import TotalLoss
from emg.models.mhcnn import MHCNN
from emg.training.augment import Augmenter
from emg.training.batches import TrainingSet
from emg.training.distributed import DistributedContext
from emg.training.fold_data import FoldData
from emg.training.validation import Validation

warnings.filterwarnings("ignore", "Using padding='same'")


def loader_of(training: TrainingSet, batch_size: int, most: int | None = None) -> DataLoader:
    """A loader over a float32 copy of every window."""
    ranges, numbers = training.windows.sample(most or len(training.windows))
    inputs = np.ascontiguousarray(training.inputs(ranges, numbers).swapaxes(1, 2))
    arrays = (inputs, ranges["gesture"].astype(np.int64), np.searchsorted(training.users, ranges["user"]))
    return DataLoader(TensorDataset(*map(torch.from_numpy, arrays)), batch_size, shuffle=True)


def train_pass(
    network: nn.Module,
    loader: DataLoader,
    loss: TotalLoss,
    optimiser: torch.optim.Optimizer,
    config: Config,
    schedule: LRScheduler | None = None,
    bfloat16: bool = False,
) -> None:
    network.train()
    for inputs, gestures, users in loader:
        augmenter = Augmenter(config.augment, *inputs.shape[1:], torch.default_generator, DistributedContext())
        inputs = augmenter.augmented(inputs.transpose(1, 2)).transpose(1, 2)
        optimiser.zero_grad()
        with torch.autocast("cpu", torch.bfloat16, bfloat16):
            logits, embedding = network(inputs)
        loss(Batch(logits.float(), embedding.float(), gestures, users, torch.ones(len(users)), 1)).backward()
        optimiser.step()
        if schedule:
            schedule.step()


class PlainTraining:
    """Trains the plain MHCNN with autocast, one cycle, short epochs and thinned validation.

    It loads the data once. The windows, normalisation, losses and metric are the product's, so only the recipe differs.
    """

    def __init__(self, data: str, config: Config, seed: int) -> None:
        self.data, self.seed = open_dataset(data).without_test_users(), seed
        self.fold_data = FoldData(self.data, config, folds_of(self.data, config.split)[0], seed, DistributedContext())
        self.windows = loader_of(self.fold_data.training, config.batch_size).dataset
        self.validation = Validation(self.fold_data, Objective())

    def objectives(self, config: Config) -> Iterator[float]:
        """Train a new network, and yield its validation objective after each epoch."""
        torch.manual_seed(self.seed)
        classes, length = len(self.data.description.classes), self.fold_data.input_cache.preprocessor.length
        network = MHCNN(Shape(self.data.channels, length, classes))
        network.initialise()
        task = Task(classes, len(self.fold_data.training.users), self.data.rest, network.embedding_width)
        loss, bfloat16 = TotalLoss(config.loss, task), DistributedContext().uses_bfloat16(config.precision)
        sampler = RandomSampler(self.windows, num_samples=config.epoch_windows)
        loader = DataLoader(self.windows, config.batch_size, sampler=sampler)
        optimiser = torch.optim.Adam(network.parameters(), config.lr)
        schedule = OneCycleLR(optimiser, config.lr, config.epochs * len(loader), pct_start=0.15, cycle_momentum=False)
        for _ in range(config.epochs):
            train_pass(network, loader, loss, optimiser, config, schedule, bfloat16)
            yield self.validation.scores([network], [config])[0].outcome.summary(Objective())["objective"]
