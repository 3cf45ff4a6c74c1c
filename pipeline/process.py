"""Settings that suit a process of our own, which a library must not impose."""

import contextlib
import ctypes
import gc
import os

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # of glibc's mallopt


def tune_process() -> None:
    # Importing Beam makes a million objects and no garbage; collecting costs a fifth of start-up.
    gc.set_threshold(50_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin at import
    _reuse_freed_batches()


def _reuse_freed_batches() -> None:
    """By default glibc hands each freed batch back to the system, and faults the next one in."""
    with contextlib.suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        # Just above a batch: a higher limit would leave outgrown samples as holes in the heap.
        mallopt(_MMAP_THRESHOLD, 2 * 2**20)
        mallopt(_TRIM_THRESHOLD, 24 * 2**20)
