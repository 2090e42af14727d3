"""Where a trial computes: its device and, under `torch.distributed`, its place among the workers."""

import inspect
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, distributed, nn
from torch.nn.parallel import DistributedDataParallel

from emg.models.precision import cpu_has_bfloat16, onednn_has_bfloat16

_DDP_OPTIONS = inspect.signature(DistributedDataParallel).parameters
# Older releases of PyTorch have only the second name.
_SENDS_BUFFERS = "forward_sync_buffers" if "forward_sync_buffers" in _DDP_OPTIONS else "broadcast_buffers"


@dataclass(frozen=True)
class DistributedContext:
    """One worker's device, its rank, and the number of workers of its trial."""

    device: str = "cpu"
    rank: int = 0
    size: int = 1

    def uses_bfloat16(self, precision: str) -> bool:
        """Whether to compute in bfloat16. `auto` does so where the hardware supports it rather than emulates it."""
        if precision != "auto":
            return precision == "bfloat16"
        if self.device.startswith("cuda"):
            return torch.cuda.is_bf16_supported(including_emulation=False)
        return cpu_has_bfloat16() and onednn_has_bfloat16()

    def make_repeatable(self) -> None:
        """On a GPU, have this process use only kernels that give the same result every time, as the CPU's do."""
        if self.device.startswith("cuda"):
            torch.backends.cudnn.deterministic, torch.backends.cudnn.benchmark = True, False
            if not torch.get_deterministic_debug_mode():  # a user's part may need a kernel that has no such form
                torch.set_deterministic_debug_mode("warn")
            torch.utils.deterministic.fill_uninitialized_memory = False  # type: ignore[attr-defined]

    def wrap(self, network: nn.Module) -> nn.Module:
        """The network as it is trained: with several workers, its gradients are averaged over them."""
        if self.size == 1:
            return network
        # Buffers that are not stored, such as tables of indexes, never change, and need not be sent at every step.
        stored = network.state_dict()
        changing = any(name in stored for name, _ in network.named_buffers())
        buffers: dict[str, Any] = {_SENDS_BUFFERS: changing}
        # Smaller buckets would overlap a small network's exchange with its backward pass, but gain nothing on a CPU:
        # see benchmarks/exchange.py.
        return DistributedDataParallel(network, gradient_as_bucket_view=True, **buffers)

    def place(self, members: Iterable[object]) -> None:
        """Move the networks among `members` to the device."""
        for member in members:
            if isinstance(member, nn.Module):
                member.to(self.device)

    def shard_of(self, count: int) -> slice:
        """This worker's shard of `count` items."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def joined(self, shard: Tensor, count: int) -> Tensor:
        """All workers' shards of a batch of `count`, so that every loss term sees the global batch."""
        return _Join.apply(shard, count, self)

    def summed(self, values: Tensor) -> Tensor:
        """`values`, to which those of the other workers are added in place."""
        if self.size > 1:
            distributed.all_reduce(values)
        return values

    def collect(self, value: Any) -> list[Any]:
        """Every worker's `value`, in rank order."""
        values = [value] * self.size
        if self.size > 1:
            distributed.all_gather_object(values, value)
        return values


class _Join(torch.autograd.Function):
    """The concatenation of all workers' shards of a batch, as an operation with a gradient."""

    @staticmethod
    def forward(ctx: Any, shard: Tensor, count: int, context: DistributedContext) -> Tensor:
        ctx.shard, ctx.size = context.shard_of(count), context.size
        whole = shard.new_zeros(count, *shard.shape[1:])
        whole[ctx.shard] = shard
        distributed.all_reduce(whole)
        return whole

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        # Every worker computes the whole loss, so their gradients must add up, and DDP will average them.
        return gradient[ctx.shard] * ctx.size, None, None
