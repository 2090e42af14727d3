"""The C library's memory allocator, set up for training."""

import ctypes


def keep_freed_memory() -> None:
    """Keep glibc from handing a batch's activations back to the system after every step, only to ask again."""
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt:
        mallopt(-3, 32 << 20)  # M_MMAP_THRESHOLD
        mallopt(-1, 256 << 20)  # M_TRIM_THRESHOLD
