"""One file of the input, as the formats get it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from ppbatch.io.formats.detection import Format
from ppbatch.io.locations import Location


class Version(Protocol):
    """What tells one content of a path from another: a status on a disk, or an etag in an object store."""

    def is_at(self, path: Any) -> bool:
        """Whether the path still has this content. Raises OSError if it cannot be reached."""

    def portable(self, path: Any, stride: int) -> Version:
        """A version that a copy on another machine has too. It may look at one block in `stride`."""


@dataclass(frozen=True, eq=False)
class InputFile:
    """`name` is for messages. `partition` holds the key=value folders on the way to the file.

    `version` is the one that the run found, or None for a copy of its own.
    """

    path: Location
    name: str
    size: int
    format: Format
    partition: dict[str, Any] = field(default_factory=dict)
    is_copy: bool = False
    redirected_from: str | None = None
    version: Version | None = None

    @property
    def original(self) -> str | None:
        """The user's own file, which no output may replace."""
        return self.redirected_from if self.is_copy else str(self.path)

    @property
    def is_remote(self) -> bool:
        return not isinstance(self.path, str)


class FilePiece(Protocol):
    """What each piece of a file format tells, so that the versions of its files can be checked."""

    @property
    def files(self) -> Sequence[InputFile]: ...
