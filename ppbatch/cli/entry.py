"""The command's entry point, which turns failures into one line and an exit code."""

import atexit
import contextlib
import errno
import gc
import os
import signal
import sys

from ppbatch.cli.commands import app
from ppbatch.engine.resources.process import handling_signals
from ppbatch.errors import PPBatchError, RunError

RUN_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 128 + signal.SIGINT
_CLOSED = "Standard output is closed. Leave it open, or write to a file with -o."
_OBJECTS_PER_COLLECTION = 50_000


def main() -> None:
    # Imports make many objects and no garbage. Searching them, also at exit, would slow a small run.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    _replace_closed_streams()
    try:
        with handling_signals():
            try:
                app(prog_name="ppbatch")
            except SystemExit as ending:
                if not ending.code:
                    sys.stdout.flush()
                raise
    except PPBatchError as error:
        _fail(str(error), RUN_FAILED if isinstance(error, RunError) else BAD_INPUT)
    except MemoryError:
        _fail("Out of memory. Write to a file with -o, and set a lower --memory-limit.", RUN_FAILED)
    except (KeyboardInterrupt, SystemExit) as ending:
        if isinstance(ending, SystemExit) and ending.code != INTERRUPTED:
            raise
        # The run has cleaned up. Python's own exit would wait for a thread that is still computing.
        os._exit(INTERRUPTED)
    except BrokenPipeError:
        _fail(None, RUN_FAILED)  # The reader has seen enough, as `head` does.
    except OSError as error:
        closed = error.errno == errno.EBADF or f"os error {errno.EBADF})" in str(error)
        _fail(_CLOSED if closed else f"The run failed: {error}.", RUN_FAILED)


def _replace_closed_streams() -> None:
    """Keep files from taking their descriptors. Messages then vanish, but writing a table still fails."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            descriptor = os.open(os.devnull, os.O_WRONLY if name == "stderr" else os.O_RDONLY)
            if number:
                setattr(sys, name, os.fdopen(descriptor, "w", errors="backslashreplace"))


def _fail(message: str | None, code: int) -> None:
    if message is not None:
        with contextlib.suppress(OSError):
            print(f"ppbatch: {message}", file=sys.stderr)
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            # Python flushes the stream as it exits, which would fail once more.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(code)
