"""From file numbers back to ids, as lists or straight as JSON."""

from collections.abc import Mapping

import numpy as np
import orjson
from numpy.typing import NDArray

from codedcache.compiled.arrays import NO_FILES, Ids, Ints, grown, unshared
from codedcache.compiled.intrinsics import BLOCK, copy_block
from codedcache.compiled.kernels import kernel

WORTH_ENCODING = 64
"""A shorter list is as quickly made of Python's strings."""
_NEAR = 8
_LENGTHS = 1 << 20


class Names:
    """A placement lists much the same files round after round, so each id is encoded only once."""

    def __init__(self, ids: Ids) -> None:
        """Ids that may yet change are copied."""
        self.ids, self._known = ids.copy() if ids.flags.writeable else ids, len(ids)
        self._forget_encodings()

    def _forget_encodings(self) -> None:
        self._text, self._used = np.empty(0, np.uint8), 0
        self._spans: Ints = NO_FILES
        """Where each id's text starts, and in the low bits its length. 0 if it is not encoded."""

    def renamed(self, ids: Mapping[int, str]) -> "Names":
        names = Names(self.ids[: self._known])
        names.rename(np.array(list(ids)), np.array(list(ids.values()), object), self._known)
        return names

    def rename(self, numbers: Ints, ids: Ids, known: int) -> None:
        self.ids, self._known = unshared(grown(self.ids, known)), max(self._known, known)
        self.ids[numbers] = ids
        self._spans[numbers[numbers < len(self._spans)]] = 0

    def as_list(self, files: Ints) -> list[str]:
        ids: list[str] = self.ids[files].tolist()
        return ids

    def as_json(self, files: Ints) -> list[str] | orjson.Fragment:
        """For orjson to write. `files` are ascending."""
        if len(files) < WORTH_ENCODING:
            self._forget_beyond(0)
            return self.as_list(files)
        self._spans = grown(self._spans, self._known)
        while not len(array := _json_array(files, self._spans, self._text)):
            # Where the list is a good part of all files, the others will soon be wanted too.
            wanted = np.arange(self._known) if self._known <= _NEAR * len(files) else files
            self._encode(wanted[self._spans[wanted] == 0])
        self._forget_beyond(len(array))
        return orjson.Fragment(array.tobytes())

    def _forget_beyond(self, needed: int) -> None:
        if self._used > 2 * _NEAR * needed + (1 << 16):
            self._forget_encodings()

    def _encode(self, files: Ints) -> None:
        ids = self.as_list(files)
        # Each result of orjson keeps a buffer of some kilobytes, so a list of them would be huge.
        lengths = np.fromiter(map(len, map(orjson.dumps, ids)), np.int64, len(ids))
        text, start = np.frombuffer(orjson.dumps(ids), np.uint8), self._used
        self._used += len(text)
        self._text = grown(self._text, self._used + BLOCK)
        self._text[start : self._used] = text
        # A bracket or a comma stands before each id.
        self._spans[files] = (start + np.cumsum(lengths + 1) - lengths) * _LENGTHS + lengths


@kernel
def _json_array(files: Ints, spans: Ints, text: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Empty if a file has yet to be encoded."""
    size = 1
    for file in files:
        if not spans[file]:
            return text[:0]
        size += spans[file] % _LENGTHS + 1
    array, at = np.empty(size + BLOCK, np.uint8), 0
    for file in files:
        start, length = spans[file] // _LENGTHS, spans[file] % _LENGTHS
        array[at] = ord(",")
        # What is copied past an id's end is overwritten by the next.
        copy_block(array, at + 1, text, start)
        for done in range(BLOCK, length, BLOCK):
            copy_block(array, at + 1 + done, text, start + done)
        at += length + 1
    array[0], array[at] = ord("["), ord("]")
    return array[: at + 1]
