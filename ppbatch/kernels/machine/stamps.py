"""What a kernel's cached code depends on: its own module, and those of ours that it imports."""

import functools
import hashlib
import re
from pathlib import Path

_ROOT = Path(__file__).parents[3]
# Parsing the sources would cost more than importing them. A test compares this with a real parser.
_IMPORT = re.compile(r"(?:from (ppbatch[\w.]*) import (\([^)]*\)|.*)|import (ppbatch[\w.]*))")


@functools.cache
def stamp(source: Path) -> str:
    return hashlib.sha256(b"".join(sorted(_read(path)[0] for path in sources_of(source)))).hexdigest()


def sources_of(source: Path) -> set[Path]:
    found, waiting = set(), {source}
    while waiting:
        found.add(path := waiting.pop())
        waiting |= _read(path)[1] - found
    return found


@functools.cache
def _read(source: Path) -> tuple[bytes, set[Path]]:
    """Return a module's digest, and the files that it imports."""
    content = source.read_bytes()
    imported: set[Path | None] = set()
    for parent, names, module in _IMPORT.findall(content.decode(errors="replace")):
        if module:
            imported.add(_file_of(module))
        for name in re.findall(r"(\w+)(?: as \w+)?", re.sub("#.*", "", names)):
            imported.add(_file_of(f"{parent}.{name}") or _file_of(parent))
    return hashlib.sha256(source.name.encode() + content).digest(), set(filter(None, imported))


@functools.cache
def _file_of(module: str) -> Path | None:
    stem = _ROOT.joinpath(*module.split("."))
    return next((path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()), None)
