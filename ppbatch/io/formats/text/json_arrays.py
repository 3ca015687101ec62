"""A JSON array of objects, as blocks of JSON Lines. Messages number its objects as rows."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ppbatch.errors import PPBatchError
from ppbatch.io.formats.input_file import InputFile
from ppbatch.io.formats.text.text_file import LONGEST_LINE, Records, Stream, held

# What may come before an object, or close the array.
_FIRST = re.compile(r"\s*\[\s*(?:(?=\{)|(\]))")
_NEXT = re.compile(r"\s*(?:,\s*(?=\{)|(\]))")


@dataclass(frozen=True, eq=False)
class JsonArray:
    text: Stream

    @property
    def file(self) -> InputFile:
        return self.text.file

    def blocks(self) -> Iterator[Records]:
        decode = json.JSONDecoder().raw_decode
        rest, count, is_closed = "", 0, False
        for block in self.text.blocks():
            text, at, lines = rest + block.read().decode(), 0, list[str]()
            while not is_closed and (joint := (_NEXT if count or lines else _FIRST).match(text, at)):
                if joint[1]:
                    is_closed, at = True, joint.end()
                    break
                try:
                    _, at = decode(text, joint.end())
                except (ValueError, RecursionError):
                    break  # The next block may hold the rest of the object.
                lines.append(text[joint.end() : at].replace("\n", " "))
            rest = text[at:].lstrip()
            if (is_closed and rest) or len(rest) > LONGEST_LINE or (block.is_last and not is_closed):
                raise PPBatchError(
                    f"{self.file.name}, row {count + len(lines) + 1:,} is not a whole JSON object in one "
                    "array. Check that the file is not cut short, and holds nothing else."
                )
            if lines:
                yield held("\n".join(lines).encode(), count + 1, is_last=block.is_last)
            count += len(lines)
