"""The connection to a bucket, and its failures in words that hold no secret."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

import pyarrow as pa
import pyarrow.fs

from ppbatch.errors import PPBatchError, RunError, reason
from ppbatch.io.stores.settings import PROVIDERS, Settings, secrets_in

_MISSING = re.compile(r"NO_SUCH_|RESOURCE_NOT_FOUND|NOT_FOUND|NotFound|does not exist")
_DENIED = re.compile(
    r"ACCESS_DENIED|INVALID_ACCESS_KEY|SIGNATURE_DOES|PERMISSION_DENIED|UNAUTHENTICATED|(Expired|Invalid)Token"
    r"|Auth(entication|orization)|status 40[13]\b|\] 40[13]\b"
)
_OF_A_STORE = re.compile(r"AWS Error|google::cloud|Azure Error|curl", re.IGNORECASE)
_WITHIN_URL = re.compile(r"(?<=://)[^/\s]*@|\?[\w-]+=[^\s'\"]*")
# Striking out a shorter text would garble the message, and so give the text away.
_SHORTEST_SECRET = 4


@dataclass(frozen=True)
class Bucket:
    """It can be sent to a worker, which adds its own environment to the settings `given`."""

    scheme: str
    name: str
    given: tuple[tuple[str, str], ...] = field(repr=False)

    @property
    def _settings(self) -> Settings:
        return PROVIDERS[self.scheme].with_environment(dict(self.given))

    @contextmanager
    def asking(self, verb: str, url: str) -> Iterator[Any]:
        """Yield pyarrow's file system. Its errors may quote credentials, so none gets out as it is."""
        try:
            yield _connected(self.scheme, self.name, tuple(self._settings.items()))
        except PPBatchError:
            raise
        except (OSError, pa.ArrowException) as error:
            kind, message = self._explained(error, f"Cannot {verb} {url}")
            # A traceback could still reach the original through the new error's context.
            error.args = (message,)
            if isinstance(error, OSError):
                error.strerror = message
            raise kind(message) from None

    def _explained(self, error: Exception, opening: str) -> tuple[Callable[[str], Exception], str]:
        text = _without_secrets(str(error), self._settings)
        start = found.start() if (found := _OF_A_STORE.search(text)) else 0
        cause = reason(OSError(text[start:]))
        if isinstance(error, FileNotFoundError) or (found and _MISSING.search(cause)):
            return Missing, f"{opening}: it does not exist. Check the bucket and the name."
        if not found:
            return OSError, cause
        if isinstance(error, PermissionError) or _DENIED.search(cause):
            return Denied, (
                f"{opening}: access is denied ({cause}). Check the credentials, in storage_options or the "
                "environment, and what they allow."
            )
        return (
            RunError,
            f"{opening}: {cause}. Check the connection, the endpoint and the region, and run again.",
        )


class Missing(PPBatchError):
    """The store answers, but has no such bucket or object."""


class Denied(PPBatchError):
    """The store answers, but refuses these credentials."""


def _without_secrets(text: str, settings: Settings) -> str:
    for secret in secrets_in(settings):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, "***").replace(quote(secret, safe=""), "***")
    return _WITHIN_URL.sub("", text)


@functools.lru_cache(maxsize=16)
def _connected(scheme: str, bucket: str, items: tuple[tuple[str, str], ...]) -> Any:
    provider, settings = PROVIDERS[scheme], dict(items)
    try:
        arguments = {name: value for name, value in provider.arguments(settings).items() if value is not None}
        if scheme == "s3" and "region" not in arguments:
            with suppress(OSError):  # The first request then says what is wrong.
                arguments["region"] = pyarrow.fs.resolve_s3_region(bucket)
        return getattr(pyarrow.fs, provider.client)(**arguments)
    except PPBatchError:
        raise
    except (ImportError, ValueError) as error:
        cause = reason(OSError(_without_secrets(str(error), settings)))
    raise PPBatchError(f"Cannot connect to {scheme}://{bucket}: {cause}. Check storage_options.")
