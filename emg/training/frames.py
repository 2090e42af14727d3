"""Where training reads its frames: on the device if they fit there, and otherwise in the host's memory."""

import warnings
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from emg.signal.input_cache import InputCache

_SHARE_OF_FREE_MEMORY = 0.25  # the rest is for activations, and for other trials on the same GPU
_copies: WeakKeyDictionary[InputCache, dict[str, Tensor]] = WeakKeyDictionary()


class Frames:
    """The frames of an input cache in their stored type, on `device` or, if it lacks the room, on the CPU.

    A copy on the device lasts as long as the input cache, so the trials of one process share it. The CPU needs none.
    """

    def __init__(self, input_cache: InputCache, device: str) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The given NumPy array is not writable")  # it is only read
            frames = torch.from_numpy(input_cache.frames)
        self._dtype, self._shape = frames.dtype, (input_cache.preprocessor.frame_grid.length, frames.shape[1])
        self.window_values = self._shape[0] * self._shape[1]
        as_bytes = frames.view(torch.uint8)  # PyTorch cannot index every type that a recording may have
        copies = _copies.setdefault(input_cache, {})
        if device not in copies and (copy := _copied(as_bytes, device)) is not None:
            copies[device] = copy
        self.on_device = device in copies
        frame_bytes = as_bytes.shape[1]
        self._windows = copies.get(device, as_bytes).flatten().unfold(0, self._shape[0] * frame_bytes, frame_bytes)

    def windows(self, starts: Tensor) -> Tensor:
        """The windows that begin at the frames `starts`, shaped (*starts.shape, time, columns)."""
        return self._windows.index_select(0, starts.flatten()).view(self._dtype).view(*starts.shape, *self._shape)


def _copied(frames: Tensor, device: str) -> Tensor | None:
    if not has_room(device, frames.nbytes):
        return None
    try:
        return frames.to(device)
    except torch.OutOfMemoryError:  # another trial took the room meanwhile
        return None


def has_room(device: str, size_bytes: int) -> bool:
    if torch.device(device).type != "cuda":
        return True
    free, _ = torch.cuda.mem_get_info(device)
    return size_bytes <= _SHARE_OF_FREE_MEMORY * free
