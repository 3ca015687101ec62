"""Telling the temporary files of a dead run from those of a living one, on any file system.

A run locks a file, and then writes in it how far that lock can be seen. A free lock proves the run dead only
to someone within that reach: a network mount may keep each host's locks to itself, or have none.
"""

import contextlib
import os
import socket
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import IO

# Where no lock can tell, files that nobody has written for so long are taken to have no owner.
_IDLE_SECONDS = 30 * 24 * 3600
_LOCAL_FILE_SYSTEMS = {"btrfs", "ext2", "ext3", "ext4", "f2fs", "overlay", "tmpfs", "xfs", "zfs"}


def claim(path: Path) -> IO[bytes]:
    """Make a lock file that stands for this run until it is closed."""
    with contextlib.ExitStack() as on_failure:
        file = on_failure.enter_context(open(path, "xb", buffering=0))
        # Some mounts grant every request, so a lock counts only if it keeps out a second one.
        if _lock(file) and _is_free(path) is False:
            file.write(_reach(path))
        on_failure.pop_all()
    return file


def is_abandoned(path: Path, files: Iterable[Path]) -> bool:
    """Whether the run that claimed `path`, and wrote `files`, has ended."""
    try:
        if path.read_bytes() == _reach(path):
            return _is_free(path) is True
        written = max(file.lstat().st_mtime for file in (path, *files) if os.path.lexists(file))
        return time.time() - written > _IDLE_SECONDS and _is_free(path) is not False
    except (OSError, ValueError):  # Another user's, or cleared meanwhile.
        return False


def _is_free(path: Path) -> bool | None:
    with open(path, "r+b") as file:
        return _lock(file)


def _lock(file: IO[bytes]) -> bool | None:
    """Return whether the lock was had, or None if the file system gives no answer."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True


def _reach(path: Path) -> bytes:
    """Name those who are sure to see a lock on `path`."""
    device = path.stat().st_dev
    if _file_system(device) in _LOCAL_FILE_SYSTEMS:
        return b"all who have this as a local disk\n"
    return f"mount {device} of {_host()}\n".encode()


def _file_system(device: int) -> str | None:
    with contextlib.suppress(OSError):
        for mount in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines():
            if mount.split()[2] == f"{os.major(device)}:{os.minor(device)}":
                return mount.partition(" - ")[2].split()[0]
    return None


def _host() -> str:
    """Locks belong to the running kernel. Its containers differ in name, and other hosts' may be alike."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return socket.gethostname()
