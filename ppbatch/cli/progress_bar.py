"""A progress bar on standard error, for runs that are long enough to need one."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from ppbatch import progress

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

_QUIET_SECONDS = 0.5


class _Bar:
    def __init__(self) -> None:
        self._shown_from = time.monotonic() + _QUIET_SECONDS
        self._display: Progress | None = None
        self._tasks: dict[str, TaskID] = {}
        self._lock = threading.Lock()

    def update(self, stage: str, done: int, total: int | None) -> None:
        with self._lock:
            if time.monotonic() < self._shown_from:
                return
            if self._display is None:
                from rich.console import Console
                from rich.progress import Progress

                self._display = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                self._display.start()
                # A process that is killed or suspended could not show the cursor again.
                self._display.console.show_cursor()
            if stage not in self._tasks:
                self._tasks[stage] = self._display.add_task(stage, total=total)
            self._display.update(self._tasks[stage], completed=done, total=total)

    def hide(self) -> None:
        with self._lock:
            self._shown_from = float("inf")
            if self._display is not None:
                self._display.stop()


@contextlib.contextmanager
def showing_progress() -> Iterator[Callable[[], None]]:
    """Show the bar if standard error is a terminal. Yields a call that hides it for good."""
    bar = _Bar()
    token = progress.listener.set(bar.update if sys.stderr.isatty() else None)
    try:
        yield bar.hide
    finally:
        progress.listener.reset(token)
        bar.hide()
