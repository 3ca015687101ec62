"""Find the dask cluster that a run is to use, or start one on this machine."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator
from typing import Any

import dask
import distributed

from ppbatch.engine.resources.budget import Budget
from ppbatch.engine.resources.scratch import Scratch
from ppbatch.engine.resources.threads import GRACE_SECONDS
from ppbatch.errors import PPBatchError, reason
from ppbatch.options import RunOptions

_SILENT = logging.CRITICAL + 1
_LOOPBACK = "127.0.0.1"
_CLOSING_SECONDS = 1

# Held while a setting of the whole process is changed, lest one run restore what another has set.
SETTINGS_LOCK = threading.RLock()
_quiet_runs: list[dict[logging.Logger, int]] = []

# The worker shares this process, whose size it cannot shrink: it must go by the rows that it holds.
_OWN_WORKER_SETTINGS = {
    "distributed.worker.memory.target": 0.1,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
}


def patience() -> float:
    """The seconds to wait for a scheduler or a worker, which dask's own configuration sets."""
    return float(dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))


@contextlib.contextmanager
def connect(options: RunOptions, budget: Budget, scratch: Scratch) -> Iterator[tuple[Any, bool]]:
    """Yield a client, and whether its worker is this process. The user's own client stays open."""
    given = options["scheduler"]
    if given is None:
        with contextlib.suppress(ValueError):
            given = distributed.Client.current()
    if given is None:
        with _quiet(), _own_cluster(budget, scratch) as address, _client_of(address) as client:
            yield client, True
        return
    if not isinstance(given, str | distributed.Client) or given == "":
        raise PPBatchError(
            f"scheduler={given!r} is not understood. Give an address such as tcp://HOST:8786, or a Client."
        )
    if options["threads"] is not None:
        raise PPBatchError(
            "threads cannot change a cluster that is already running. "
            "Leave it out, and start the workers with --nthreads."
        )
    if isinstance(given, str):
        with _quiet(), _client_of(given) as client:
            yield client, False
    elif given.asynchronous or given.status != "running":
        state = "asynchronous" if given.status == "running" else given.status
        raise PPBatchError(f"The dask client is {state}. Give an open, blocking one, or an address.")
    else:
        yield given, False


@contextlib.contextmanager
def _client_of(address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, set_as_default=False, name="ppbatch")
    except Exception as error:
        raise PPBatchError(
            f"Cannot reach a dask scheduler at {address}: {reason(error)}. "
            "Check the address, and that the scheduler is running."
        ) from error
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=_CLOSING_SECONDS)


@contextlib.contextmanager
def _own_cluster(budget: Budget, scratch: Scratch) -> Iterator[str]:
    """One worker on threads of this process: it needs no main guard, and nothing can outlive the run."""
    folder = str(scratch())
    settings = {**_OWN_WORKER_SETTINGS, "temporary-directory": folder}
    with SETTINGS_LOCK, scratch.failures(), dask.config.set(settings):
        cluster = distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=budget.threads,
            processes=False,
            memory_limit=budget.limit,
            local_directory=folder,
            protocol="tcp",
            host=_LOOPBACK,
            # Without an address the scheduler would still serve its status pages, on port 8787.
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=False,
        )
    with cluster:
        _remove_log_handlers(cluster.scheduler, *cluster.workers.values())
        try:
            yield cluster.scheduler_address
        except BaseException:
            # The tasks have been told to stop. Dask would give a slow one half a minute.
            (worker,), deadline = cluster.workers.values(), time.monotonic() + GRACE_SECONDS
            while worker.active_threads and time.monotonic() < deadline:
                time.sleep(GRACE_SECONDS / 50)
            cluster.sync(worker.close, executor_wait=False)
            raise


def _remove_log_handlers(*servers: Any) -> None:
    """Each server copies dask's log for its status page, until it is collected as garbage."""
    for name in ("distributed.scheduler", "distributed.worker"):
        for server in servers:
            logging.getLogger(name).removeHandler(getattr(server, "_deque_handler", logging.NullHandler()))


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Hide dask's log, which would repeat with a traceback what the run's one error says."""
    logger = logging.getLogger("distributed")
    with SETTINGS_LOCK:
        # Runs that overlap share the levels that the first one found, and the last restores them.
        found = {each: each.level for each in (logger, logger.getChild("client"))}
        _quiet_runs.append(_quiet_runs[0] if _quiet_runs else found)
        for each in found:
            each.setLevel(_SILENT)
    try:
        yield
    finally:
        with SETTINGS_LOCK:
            for each, level in _quiet_runs.pop().items():
                if not _quiet_runs and each.level == _SILENT:
                    each.setLevel(level)
