"""From file numbers back to ids, as lists or straight as JSON."""

from collections.abc import Mapping

import numpy as np
import orjson
from numpy.typing import NDArray

from codedcache.compiled.arrays import NO_FILES, Ids, Ints, grown, unshared
from codedcache.compiled.kernels import kernel

WORTH_ENCODING = 64
"""A shorter list is as quickly made of Python's strings."""
_NEAR = 8


class Names:
    """A placement lists much the same files round after round, so each id is encoded only once."""

    def __init__(self, ids: Ids) -> None:
        """Ids that may yet change are copied."""
        self.ids, self._known = ids.copy() if ids.flags.writeable else ids, len(ids)
        self._forget_encodings()

    def _forget_encodings(self) -> None:
        self._text, self._used = np.empty(0, np.uint8), 0
        self._spans: Ints = NO_FILES.reshape(0, 2)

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
            self._encode(wanted[self._spans[wanted, 1] == 0])
        if self._used > 2 * _NEAR * len(array) + (1 << 16):
            self._forget_encodings()
        return orjson.Fragment(array.tobytes())

    def _encode(self, files: Ints) -> None:
        encoded = list(map(orjson.dumps, self.as_list(files)))
        ends = np.cumsum([self._used, *map(len, encoded)])
        self._text, self._used = grown(self._text, ends[-1]), int(ends[-1])
        self._text[ends[0] : ends[-1]] = np.frombuffer(b"".join(encoded), np.uint8)
        self._spans[files, 0], self._spans[files, 1] = ends[:-1], ends[1:]


@kernel
def _json_array(files: Ints, spans: Ints, text: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Empty if a file has yet to be encoded."""
    size = 1
    for file in files:
        if not spans[file, 1]:
            return text[:0]
        size += spans[file, 1] - spans[file, 0] + 1
    array, at = np.empty(size, np.uint8), 0
    for file in files:
        array[at] = ord(",")
        for place in range(spans[file, 0], spans[file, 1]):
            at += 1
            array[at] = text[place]
        at += 1
    array[0], array[-1] = ord("["), ord("]")
    return array
