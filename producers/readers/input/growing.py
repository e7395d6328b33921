"""The bytes of a file that is still being written, or of a pipe, without ever blocking for long."""

import os
import stat
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import Empty, Queue
from threading import Thread
from typing import IO

WITNESS_BYTES = 1024

_READ_BYTES = 1 << 20
_PIPE_WAIT_SECONDS = 0.05


class GrowingFile:
    ended = False

    def __init__(self, stream: IO[bytes], status: os.stat_result | None = None) -> None:
        """`stream` must be unbuffered. `status` is the original's, if the stream is an unpacked copy."""
        self._stream, self._original = stream, status
        self.offset = 0
        self.witness = b""
        """The last bytes read."""

    @property
    def status(self) -> os.stat_result:
        return self._original or os.fstat(self._stream.fileno())

    def read(self, most: int = _READ_BYTES) -> bytes:
        data = self._read_at(self.offset, min(most, _READ_BYTES))
        # Checked after the read, so that bytes from the middle of a new content are never passed on.
        if self.was_rewritten():
            return b""
        self.offset += len(data)
        self.witness = (self.witness + data[-WITNESS_BYTES:])[-WITNESS_BYTES:]
        return data

    def witness_at(self, offset: int) -> bytes:
        return self._read_at(max(offset - WITNESS_BYTES, 0), min(offset, WITNESS_BYTES))

    def was_rewritten(self) -> bool:
        """Whether the last bytes read are gone. The size alone would miss a file that has grown back."""
        return self.witness_at(self.offset) != self.witness

    def rewind(self) -> None:
        self.offset, self.witness = 0, b""

    def close(self) -> None:
        self._stream.close()

    def _read_at(self, start: int, length: int) -> bytes:
        self._stream.seek(start)
        return self._stream.read(length)


class Pipe:
    """A thread does the waiting, since Windows cannot poll a pipe."""

    def __init__(self, opening: Callable[[], IO[bytes]]) -> None:
        self.ended = False
        """The writer has closed it."""
        self._closed = False
        self._pieces: Queue[bytes | OSError] = Queue(16)
        Thread(target=self._listen, args=(opening,), daemon=True).start()

    def read(self) -> bytes:
        data = b""
        with suppress(Empty):
            while len(data) < _READ_BYTES and not self.ended:
                piece = self._pieces.get(block=not data, timeout=_PIPE_WAIT_SECONDS)
                if isinstance(piece, OSError):
                    raise piece
                self.ended = not piece
                data += piece
        return data

    def close(self) -> None:
        self._closed = True
        with suppress(Empty):
            self._pieces.get_nowait()

    def _listen(self, opening: Callable[[], IO[bytes]]) -> None:
        try:
            with opening() as stream:
                while not self._closed:
                    self._pieces.put(piece := stream.read(_READ_BYTES))
                    if not piece:
                        return
        except OSError as error:
            self._pieces.put(error)


def open_growing(path: Path | None) -> GrowingFile | Pipe:
    """None stands for standard input."""
    if path is None:
        return Pipe(lambda: os.fdopen(os.dup(0), "rb", buffering=0))
    if stat.S_ISREG(path.stat().st_mode):
        return GrowingFile(path.open("rb", buffering=0))
    return Pipe(lambda: path.open("rb", buffering=0))
