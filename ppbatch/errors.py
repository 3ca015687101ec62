"""The errors that ppbatch raises, and the wording they share."""

import difflib
from collections.abc import Iterable

_MOST_NAMES_LISTED = 30
_LONGEST_REASON = 300


class PPBatchError(ValueError):
    """A mistake in the arguments or the input. The message names the cause and the remedy."""


class RunError(PPBatchError):
    """The request was sound but the run failed, as on a full disk or a lost cluster."""


def suggest(name: object, valid: Iterable[str]) -> str:
    """Return a sentence with the valid names nearest to `name`, or all of them if none is near."""
    by_folded = {choice.casefold(): choice for choice in valid}
    near = difflib.get_close_matches(str(name).casefold(), by_folded, n=3)
    if near:
        return f"Did you mean {' or '.join(repr(by_folded[match]) for match in near)}?"
    names = [repr(choice) for choice in by_folded.values()]
    more = f" and {len(names) - _MOST_NAMES_LISTED} more" if len(names) > _MOST_NAMES_LISTED else ""
    return f"Choose from {', '.join(names[:_MOST_NAMES_LISTED])}{more}."


def unknown(kind: str, name: object, valid: Iterable[str]) -> PPBatchError:
    """Return the error for a name that is not among `valid`."""
    return PPBatchError(f"Unknown {kind} {name!r}. {suggest(name, valid)}")


def reason(error: BaseException) -> str:
    """Return a library's complaint as one short line."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    lines = text.strip().splitlines() or [type(error).__name__]
    return lines[0][:_LONGEST_REASON].rstrip(".: ")
