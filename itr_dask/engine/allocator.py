"""When a worker keeps the memory that it has freed, and when it hands it back.

Dask starts workers with MALLOC_TRIM_THRESHOLD_, under which glibc hands each freed array back to
the system, so that the next one pays for new pages.
"""

import ctypes
import os
import platform

import pyarrow as pa

# From glibc's malloc.h.
M_TOP_PAD, M_MMAP_THRESHOLD = -2, -3


def reuse_freed_memory() -> None:
    """Each thread may then keep up to 64 MB that it is not using."""
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(M_TOP_PAD, 64 * 2**20)


def release_freed_memory() -> None:
    """Before a large matrix is built: it cannot use the gaps that earlier arrays have left. Arrow
    keeps what it needed for reading, which can be hundreds of megabytes."""
    pa.default_memory_pool().release_unused()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
