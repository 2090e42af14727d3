"""Parts that misbehave, for searches that must survive them."""

import os
import time
from pathlib import Path

import torch

from emg import Term


class Raises(Term):
    def forward(self, batch):
        raise ZeroDivisionError("this loss is broken")


class RaisesOnOneWorker(Term):
    rank = 1

    def forward(self, batch):
        if torch.distributed.get_rank() == self.rank:
            raise MemoryError(f"rank {self.rank} is out of memory")
        return batch.losses.mean()


class RaisesOnTheFirstWorker(RaisesOnOneWorker):
    rank = 0


class BreaksValidationOnOneWorker(Term):
    def forward(self, batch):
        if torch.distributed.get_rank() == 1:
            torch.nn.modules.module.register_module_forward_pre_hook(_raise_unless_training)
        return batch.losses.mean()


def _raise_unless_training(module, inputs):
    if not module.training and not torch.is_grad_enabled():
        raise MemoryError("rank 1 is out of memory in validation")


class Dies(Term):
    def forward(self, batch):
        os._exit(1)


class BreaksCudaOnce(Term):
    """As after a real CUDA error, no network runs in that process again. The file $BROKE says that it happened."""

    def forward(self, batch):
        if not (broke := Path(os.environ["BROKE"])).exists():
            broke.touch()
            torch.nn.modules.module.register_module_forward_pre_hook(_raise_cuda_error)
            _raise_cuda_error()
        return 0 * batch.losses.mean()


def _raise_cuda_error(*_):
    raise torch.AcceleratorError("CUDA error: an illegal memory access was encountered")


class Slow(Term):
    """Plain cross-entropy, slow enough for a test to strike in the middle of a trial. $STALL holds it half way."""

    def forward(self, batch):
        time.sleep(900 if batch.progress >= 0.5 and "STALL" in os.environ else 0.02)
        return batch.losses.mean()
