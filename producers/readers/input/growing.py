"""The bytes of a file that is still being written, or of a pipe, without ever blocking."""

import os
import select
import stat
from pathlib import Path

_READ_BYTES = 1 << 20
_WITNESS_BYTES = 1024


class GrowingFile:
    def __init__(self, path: Path | None) -> None:
        """None stands for standard input."""
        self._descriptor = os.dup(0) if path is None else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        self.status = os.fstat(self._descriptor)
        self.is_pipe = not stat.S_ISREG(self.status.st_mode)
        self.ended = False
        """A pipe's writer has closed it."""
        self._offset = 0
        self._witness = b""

    def read(self) -> bytes:
        if self.is_pipe:
            return self._read_pipe()
        data = os.pread(self._descriptor, _READ_BYTES, self._offset)
        # Checked after the read, so that bytes from the middle of a new content are never passed on.
        if self.was_rewritten():
            return b""
        self._offset += len(data)
        self._witness = (self._witness + data[-_WITNESS_BYTES:])[-_WITNESS_BYTES:]
        return data

    def was_rewritten(self) -> bool:
        """Whether the last bytes read are gone. The size alone would miss a file that has grown back."""
        start = self._offset - len(self._witness)
        return not self.is_pipe and os.pread(self._descriptor, len(self._witness), start) != self._witness

    def rewind(self) -> None:
        self._offset, self._witness = 0, b""

    def close(self) -> None:
        os.close(self._descriptor)

    def _read_pipe(self) -> bytes:
        data = b""
        while len(data) < _READ_BYTES and not self.ended and select.select([self._descriptor], [], [], 0)[0]:
            piece = os.read(self._descriptor, _READ_BYTES)
            self.ended = not piece
            data += piece
        return data
