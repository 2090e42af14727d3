"""The C library's memory allocator, set up for training."""

import ctypes
import os
import sys


def keep_freed_memory() -> None:
    """Keep glibc from handing a batch's activations back to the system after every step, only to ask again."""
    if sys.platform != "linux":
        return
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    for name, parameter, size in (("mmap_threshold", -3, 32 << 20), ("trim_threshold", -1, 256 << 20)):
        set_by_user = f"MALLOC_{name.upper()}_" in os.environ or name in os.environ.get("GLIBC_TUNABLES", "")
        if mallopt and not set_by_user:
            mallopt(parameter, size)
