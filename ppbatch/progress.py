"""How a run tells its caller what it is doing, and hears that it should stop."""

import logging
import threading
from collections.abc import Callable
from contextvars import ContextVar

# Notices are logged as warnings so that they show without any logging set-up.
_logger = logging.getLogger("ppbatch")

Listener = Callable[[str, int, int | None], None]
listener: ContextVar[Listener | None] = ContextVar("ppbatch_progress", default=None)
# Nobody reads a dask worker's log, so a task keeps its notices for the client.
kept_notices: ContextVar[list[str] | None] = ContextVar("ppbatch_notices", default=None)
stop_request: ContextVar[threading.Event | None] = ContextVar("ppbatch_stop", default=None)


class Stopped(BaseException):
    """Ends a worker thread's task once nobody waits for its result. No library may take it for an error."""


def notify(message: str) -> None:
    """Tell the user something that is no error, such as why a first run is slow."""
    if (kept := kept_notices.get()) is not None:
        kept.append(message)
    else:
        _logger.warning(message)


def advance(stage: str, done: int, total: int | None) -> None:
    """Report how far a stage has come, if anyone listens."""
    if (report := listener.get()) is not None:
        report(stage, done, total)


def checkpoint() -> None:
    """Called between the steps of long work on a worker thread, which signals do not reach."""
    if (request := stop_request.get()) is not None and request.is_set():
        raise Stopped
