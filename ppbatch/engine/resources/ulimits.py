"""Live within `ulimit -v` and `ulimit -d`, which count memory that is reserved and never touched.

Native libraries abort when they meet such a limit, so the room is worked out before they start.
"""

import functools
import math
import os
import sys
from typing import NamedTuple

from ppbatch.engine.resources.process import c_library
from ppbatch.errors import PPBatchError


class _Size(NamedTuple):
    """Megabytes as each limit counts them."""

    addresses: int
    data: int


# What loading each library adds, and what each core adds to that in stacks and buffers.
_LIBRARIES = {
    "numpy": (_Size(50, 10), _Size(42, 42)),
    "polars": (_Size(180, 40), _Size(10, 10)),
    "numba": (_Size(180, 20), _Size(0, 0)),
    "scipy.special": (_Size(40, 10), _Size(42, 42)),
    "pyarrow": (_Size(110, 30), _Size(0, 0)),
}
_THREADS_OF_A_CORE = 40
_ARROW_ARENA = 1074
_LEAST_ROOM = 400
# Allocators hold on to addresses that they have freed.
_USABLE_SHARE = 0.6
# With this much for each core, the allocators can stay as they are.
_AMPLE_FOR_A_CORE = 4000
_M_ARENA_MAX = -8


def memory_within_ulimits() -> float:
    """The bytes that a run may plan with. Refuses limits that leave too little for any run."""
    if sys.platform != "linux":
        return math.inf
    import resource

    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    if all(limit == resource.RLIM_INFINITY for limit in limits):
        return math.inf
    return _room(*(math.inf if limit == resource.RLIM_INFINITY else limit / 1e6 for limit in limits))


@functools.cache
def _room(*limits: float) -> float:
    """Measured once, since later runs reuse what the first has reserved."""
    import psutil

    cores = len(psutil.Process().cpu_affinity())
    used, tight = psutil.Process().memory_info(), min(limits) < _AMPLE_FOR_A_CORE * (cores + 1)
    to_come = _THREADS_OF_A_CORE * cores + _ARROW_ARENA * (not tight or _arrow_will_reserve())
    rooms = []
    for kind, (flag, taken) in enumerate((("-v", used.vms), ("-d", used.data))):
        unloaded = (sizes for name, sizes in _LIBRARIES.items() if name not in sys.modules)
        fixed = taken / 1e6 + to_come + sum(once[kind] + cores * each[kind] for once, each in unloaded)
        if limits[kind] < fixed + _LEAST_ROOM:
            needed = math.ceil((fixed + _LEAST_ROOM) / 102.4 + 0.1) * 100_000
            raise PPBatchError(
                f"ulimit {flag} {limits[kind] * 1e6 / 1024:.0f} leaves too little memory to run. "
                f"Raise it to at least {needed}."
            )
        rooms.append(limits[kind] - fixed)
    if tight:
        _reserve_less()
    return min(rooms) * _USABLE_SHARE * 1e6


def _arrow_will_reserve() -> bool:
    """Arrow's usual allocator takes a gigabyte of addresses on first use."""
    if "pyarrow" not in sys.modules:
        return os.environ.get("ARROW_DEFAULT_MEMORY_POOL") == "mimalloc"
    pool = sys.modules["pyarrow"].default_memory_pool()
    return bool(pool.backend_name == "mimalloc" and not pool.max_memory())


def _reserve_less() -> None:
    if "MALLOC_ARENA_MAX" not in os.environ and hasattr(c_library(), "mallopt"):
        # glibc would reserve 64 MiB for every thread.
        c_library().mallopt(_M_ARENA_MAX, 1)
    if "pyarrow" not in sys.modules and "ARROW_DEFAULT_MEMORY_POOL" not in os.environ:
        os.environ["ARROW_DEFAULT_MEMORY_POOL"] = "system"
        try:
            import pyarrow as pa

            pa.default_memory_pool()
        finally:
            os.environ.pop("ARROW_DEFAULT_MEMORY_POOL", None)
