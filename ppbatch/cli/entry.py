"""The command's entry point, which turns failures into one line and an exit code."""

import atexit
import gc
import os
import signal
import sys

from ppbatch.cli.commands import app
from ppbatch.errors import PPBatchError, RunError

RUN_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 128 + signal.SIGINT
_OBJECTS_PER_COLLECTION = 50_000


def main() -> None:
    # Imports make many objects and no garbage. Searching them, also at exit, would slow a small run.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    try:
        app(prog_name="ppbatch")
    except PPBatchError as error:
        _fail(str(error), RUN_FAILED if isinstance(error, RunError) else BAD_INPUT)
    except MemoryError:
        _fail("Out of memory. Write to a file with -o, and set a lower --memory-limit.", RUN_FAILED)
    except (KeyboardInterrupt, SystemExit) as ending:
        if isinstance(ending, SystemExit) and ending.code != INTERRUPTED:
            raise
        # The run has cleaned up. Python's own exit would wait for a thread that is still computing.
        os._exit(INTERRUPTED)
    except OSError as error:
        # Python flushes standard output as it exits, which would fail once more.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _fail(f"The run failed: {error}.", RUN_FAILED)


def _fail(message: str, code: int) -> None:
    print(f"ppbatch: {message}", file=sys.stderr)
    sys.exit(code)
