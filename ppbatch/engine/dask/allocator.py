"""Let a task reuse the memory that it frees.

Dask starts its workers with a setting that makes glibc hand every freed array back to the system. Getting
it again, page by page, then takes a third of a run's time.
"""

import contextlib
import ctypes
import os
import platform
import threading
from collections.abc import Iterator

import psutil

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_USUAL_MMAP_BYTES, _REUSED_ARRAY_BYTES, _KEPT_BYTES = 128 << 10, 32 << 20, 128 << 20
# A fuller worker needs its size to drop as it spills, or it would pause for good.
_MOST_FILL = 0.4

_lock = threading.Lock()
_running_threads: set[int] = set()


@contextlib.contextmanager
def reusing_memory(worker_bytes: float) -> Iterator[None]:
    """Suspend that setting while a task runs on a worker with room to spare."""
    trim_bytes = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if (
        not trim_bytes.isdigit()
        or "MALLOC_MMAP_THRESHOLD_" in os.environ
        or platform.libc_ver()[0] != "glibc"
    ):
        yield
        return
    libc = ctypes.CDLL(None)

    def configure(reuse: bool) -> None:
        libc.mallopt(_M_MMAP_THRESHOLD, _REUSED_ARRAY_BYTES if reuse else _USUAL_MMAP_BYTES)
        libc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES if reuse else min(int(trim_bytes), 2**31 - 1))

    with _lock:
        _running_threads.add(threading.get_ident())
        configure(psutil.Process().memory_info().rss < _MOST_FILL * worker_bytes)
    try:
        yield
    finally:
        with _lock:
            _running_threads.remove(threading.get_ident())
            if not _running_threads:
                configure(False)
        libc.malloc_trim(0)
