"""How a run tells its caller what it is doing."""

import logging
from collections.abc import Callable
from contextvars import ContextVar

# Notices are logged as warnings so that they show without any logging set-up.
_logger = logging.getLogger("ppbatch")

Listener = Callable[[str, int, int | None], None]
listener: ContextVar[Listener | None] = ContextVar("ppbatch_progress", default=None)


def notify(message: str) -> None:
    """Tell the user something that is no error, such as why a first run is slow."""
    _logger.warning(message)


def advance(stage: str, done: int, total: int | None) -> None:
    """Report how far a stage has come, if anyone listens."""
    if (report := listener.get()) is not None:
        report(stage, done, total)
