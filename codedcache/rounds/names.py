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
            return self.as_list(files)
        self._spans = grown(self._spans, self._known)
        while not len(array := _json_array(files, self._spans, self._text)):
            # Where the list is a good part of all files, the others will soon be wanted too.
            wanted = np.arange(self._known) if self._known <= _NEAR * len(files) else files
            self._encode(wanted[self._spans[wanted] == 0])
        if self._used > 2 * _NEAR * len(array) + (1 << 16):
            self._forget_encodings()
        return orjson.Fragment(array.tobytes())

    def _encode(self, files: Ints) -> None:
        encoded = list(map(orjson.dumps, self.as_list(files)))
        ends = np.cumsum([self._used, *map(len, encoded)])
        self._text, self._used = grown(self._text, ends[-1] + BLOCK), int(ends[-1])
        self._text[ends[0] : ends[-1]] = np.frombuffer(b"".join(encoded), np.uint8)
        self._spans[files] = ends[:-1] * _LENGTHS + np.diff(ends)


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
