"""A finished file to an object, which appears whole or not at all."""

from __future__ import annotations

import secrets
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from ppbatch.errors import PPBatchError, RunError
from ppbatch.io.stores.addresses import Address
from ppbatch.io.stores.client import Missing

_BYTES_IN_FLIGHT = 80 << 20


@dataclass(frozen=True)
class Upload:
    """An output in a store. It is written in the local `folder` first."""

    address: Address
    folder: Path

    def __str__(self) -> str:
        return str(self.address)

    @property
    def suffix(self) -> str:
        return self.address.suffix

    def try_writing(self) -> None:
        """Only a write tells whether one is allowed. One name, as it stays where deleting is not."""
        probe = self.address.sibling(".ppbatch-probe")
        try:
            self._put(pa.py_buffer(b""), probe)
        except Missing:
            raise PPBatchError(
                f"The bucket of {self} does not exist. Check its name, and the endpoint."
            ) from None
        self._delete(probe)

    def send(self, file: Path) -> None:
        """pyarrow completes an upload that an exception interrupts, so it runs where no signal comes."""
        failures: list[Exception] = []

        def run() -> None:
            try:
                with pa.memory_map(str(file)) as source:
                    self._replace(source.read_buffer())
            except Exception as error:
                failures.append(error)

        thread = threading.Thread(target=run, name="ppbatch_upload")
        thread.start()
        thread.join()
        for failure in failures:
            raise RunError(str(failure)) if isinstance(failure, PPBatchError) else failure

    def _replace(self, content: pa.Buffer) -> None:
        if self.address.bucket.scheme != "az":
            self._put(content, self.address)
            return
        # pyarrow empties a blob as it opens it for writing.
        hidden = self.address.sibling(f".ppbatch-{secrets.token_hex(8)}")
        try:
            self._put(content, hidden)
            with hidden.bucket.asking("write", str(self)) as client:
                client.copy_file(hidden.path, self.address.path)
        finally:
            self._delete(hidden)

    def _put(self, content: pa.Buffer, address: Address) -> None:
        with (
            address.bucket.asking("write", str(self)) as client,
            client.open_output_stream(address.path, compression=None) as stream,
        ):
            for start in range(0, content.size, _BYTES_IN_FLIGHT):
                # pyarrow copies what it has yet to send. If a part fails, closing fails too.
                if start:
                    stream.flush()
                stream.write(content[start : start + _BYTES_IN_FLIGHT])

    def _delete(self, address: Address) -> None:
        with suppress(PPBatchError, OSError), address.bucket.asking("delete", str(address)) as client:
            client.delete_file(address.path)
