"""One file of the input, as the formats get it."""

from dataclasses import dataclass, field
from typing import Any

from ppbatch.io.formats.detection import Format


@dataclass(frozen=True, eq=False)
class InputFile:
    """`name` is for messages. `partition` holds the key=value folders on the way to the file."""

    path: str
    name: str
    size: int
    format: Format
    partition: dict[str, Any] = field(default_factory=dict)
    is_copy: bool = False
    redirected_from: str | None = None

    @property
    def original(self) -> str | None:
        """The user's own file, which no output may replace."""
        return self.redirected_from if self.is_copy else self.path
