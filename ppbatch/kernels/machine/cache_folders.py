"""Which of the folders that might hold compiled code are read, and which one is written."""

import functools
import os
import tempfile
from pathlib import Path
from typing import NamedTuple


class CacheFolders(NamedTuple):
    read: tuple[Path, ...]
    written: Path | None


@functools.cache
def choose_folders(*candidates: Path) -> CacheFolders:
    """Write to the first that allows it. Read that and the read-only ones, which an image's build filled."""
    written = next(filter(_takes_files, candidates), None)
    later = () if written is None else candidates[candidates.index(written) + 1 :]
    read = (folder for folder in candidates if folder not in later or not os.access(folder, os.W_OK))
    return CacheFolders(tuple(read), written)


def _takes_files(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
