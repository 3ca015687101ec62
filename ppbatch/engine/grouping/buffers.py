"""Memory for held rows. Getting it from the system costs more than filling it, so it is used again."""

import bisect
import threading

import numpy as np

_HUGE_PAGE = 2 << 20


class Buffers:
    def __init__(self) -> None:
        self._spare: list[np.ndarray] = []
        self._lock = threading.Lock()

    def give_back(self, spare: list[np.ndarray]) -> None:
        with self._lock:
            self._spare = sorted(self._spare + spare, key=len)

    def clear(self) -> None:
        with self._lock:
            self._spare = []

    def take(self, size: int) -> np.ndarray:
        """At least so many bytes, in whole huge pages if they are many."""
        with self._lock:
            at = bisect.bisect_left(self._spare, size, key=len)
            if at < len(self._spare) and len(self._spare[at]) <= 1.25 * size:
                return self._spare.pop(at)
            # Spare and new memory together must not exceed what is counted as held.
            freed = 0
            while self._spare and freed < size:
                freed += len(self._spare.pop(0))
        if size < 4 * _HUGE_PAGE:
            return np.empty(size, np.uint8)
        size += -size % _HUGE_PAGE
        padded = np.empty(size + _HUGE_PAGE, np.uint8)
        return padded[-padded.ctypes.data % _HUGE_PAGE :][:size]
