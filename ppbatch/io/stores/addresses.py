"""A URL to a place in a bucket, and the objects that lie there."""

from __future__ import annotations

import fnmatch
import glob
import itertools
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any

from pyarrow.fs import FileSelector, FileType

from ppbatch.errors import PPBatchError
from ppbatch.io.stores.client import Bucket, Denied, Missing
from ppbatch.io.stores.objects import StoredObject
from ppbatch.io.stores.settings import settings_for

_SCHEMES = {"s3": "s3", "s3a": "s3", "gs": "gs", "gcs": "gs", "az": "az", "abfs": "az", "abfss": "az"}
_BUCKET = re.compile(r"[\w$][\w.-]*")
_AZURE_HOST = re.compile(r"([\w$-]+)@(\w+)\.(?:dfs|blob)\.core\.windows\.net")
_QUERY = re.compile(r"\?[\w-]+=")

Member = tuple[tuple[str, ...], StoredObject]


def parse_url(url: str, options: Mapping[Any, Any]) -> tuple[Address, set[Any]]:
    """Also return the keys of the options that apply. No refusal repeats the URL: it may hold a secret."""
    spelled, _, rest = url.partition("://")
    if (scheme := _SCHEMES.get(spelled.lower())) is None:
        raise PPBatchError(
            f"A URL that starts with {spelled}:// is not a local path, nor one in s3://, gs:// or az://. "
            "Use one of these, or pass a polars LazyFrame that scans it as the data."
        )
    (bucket, _, key), (settings, used) = rest.partition("/"), settings_for(scheme, options)
    if scheme == "az" and (host := _AZURE_HOST.fullmatch(bucket)):
        bucket, settings = host[1], {**settings, "account_name": host[2]}
    if not _BUCKET.fullmatch(bucket) or _QUERY.search(key):
        raise PPBatchError(
            f"A URL in {spelled}:// takes only a bucket and a path, as in {spelled}://bucket/readings/. "
            "Give credentials and the endpoint in storage_options (--storage-option) or the environment."
        )
    parts = tuple(filter(None, key.split("/")))
    return Address(Bucket(scheme, bucket, tuple(settings.items())), parts), used


@dataclass(frozen=True)
class Address:
    """An object, a folder or a glob, which need not exist."""

    bucket: Bucket
    parts: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.bucket.scheme}://{self.path}"

    @property
    def path(self) -> str:
        return "/".join((self.bucket.name, *self.parts))

    @property
    def suffix(self) -> str:
        return PurePosixPath(*self.parts).suffix

    @property
    def is_glob(self) -> bool:
        return any(map(glob.has_magic, self.parts))

    def sibling(self, name: str) -> Address:
        return replace(self, parts=(*self.parts[:-1], name))

    def find(self) -> StoredObject | list[Member]:
        """The one object of this name, or else those below it."""
        if self.is_glob:
            return self._below() or self._object() or []
        try:
            return self._object() or self._below()
        except Denied:
            # Rights to what a folder holds need not cover its own name.
            with suppress(Denied):
                if members := self._below():
                    return members
            raise

    def _object(self) -> StoredObject | None:
        if not self.parts:
            return None
        with suppress(Missing), self.bucket.asking("read", str(self)) as client:
            if (found := client.get_file_info(self.path)).is_file:
                return StoredObject(self.bucket, self.path, found.size)
        return None

    def _below(self) -> list[Member]:
        """The objects in this folder, or in what this glob matches, each with the names that lead to it.

        Those names start after the last one that is spelled out before any wildcard.
        """
        fixed = tuple(itertools.takewhile(lambda part: not glob.has_magic(part), self.parts))
        top, pattern = replace(self, parts=fixed).path, self.parts[len(fixed) :]
        named = [(tuple(info.path[len(top) + 1 :].split("/")), info) for info in self._matching(top, pattern)]
        if not named:
            self._check_bucket()
        return [
            (names, StoredObject(self.bucket, info.path, info.size))
            for names, info in sorted(named, key=lambda pair: pair[0])
        ]

    def _matching(self, folder: str, pattern: Sequence[str]) -> list[Any]:
        """Go down level by level, so that the folders that a glob rules out are never listed."""
        # Of one level in Google's store, pyarrow leaves out the folders that have no marker object.
        if not pattern or pattern[0] == "**" or self.bucket.scheme == "gs":
            files = (info for info in self._list(folder, recursive=True) if info.is_file)
            return [info for info in files if _fits(info.path[len(folder) + 1 :].split("/"), pattern)]
        found = []
        for info in self._list(folder, recursive=False):
            if _fits([info.base_name], pattern[:1]):
                found += (
                    [info] * (len(pattern) == 1) if info.is_file else self._matching(info.path, pattern[1:])
                )
        return found

    def _list(self, folder: str, *, recursive: bool) -> list[Any]:
        with suppress(Missing), self.bucket.asking("list", str(self)) as client:
            return list(client.get_file_info(FileSelector(folder, allow_not_found=True, recursive=recursive)))
        return []

    def _check_bucket(self) -> None:
        try:
            with self.bucket.asking("find", str(self)) as client:
                exists = client.get_file_info(self.bucket.name).type != FileType.NotFound
        except Missing:
            exists = False
        except Denied:  # Rights to one folder do not reach the bucket, but the listing was answered.
            exists = True
        if not exists:
            raise PPBatchError(f"The bucket of {self} does not exist. Check its name, and the endpoint.")


def _fits(names: Sequence[str], pattern: Sequence[str]) -> bool:
    """Whether a pattern matches these names, or a folder on their way."""
    if not pattern or not names:
        return not pattern
    if pattern[0] == "**":
        return _fits(names, pattern[1:]) or _fits(names[1:], pattern)
    is_match = names[0] == pattern[0] or fnmatch.fnmatchcase(names[0], pattern[0])
    return is_match and _fits(names[1:], pattern[1:])
