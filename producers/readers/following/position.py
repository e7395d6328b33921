"""How far a followed log has been dealt with, kept in a small file."""

import hashlib
import os
import time
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path

import orjson

from codedcache.errors import InputError
from producers.readers.formats.table_layout import TableLayout

SAVE_SECONDS = 0.2
"""The least time between saves. After a crash, what was sent since the last one is sent again."""
_VERSION = 1


@dataclass(frozen=True)
class Mark:
    """A place in one file. The file is known again by its content, so it may be renamed, copied or packed."""

    line: int = 1
    """Every line above this one is done."""
    requests: int = 0
    """So are this many requests from it on."""
    offset: int = 0
    digest: str = ""
    """Of the last bytes before `offset`."""
    inode: int = 0
    modified: int = 0


@dataclass(frozen=True)
class Place:
    marks: tuple[Mark, ...] = ()
    """The oldest file first."""
    newest: int = 0
    """In nanoseconds, the first start or the latest change of a file that was read. Older files are done."""
    layout: TableLayout | None = None
    """For a table that has gone on with no header."""


def digest_of(witness: bytes) -> str:
    return hashlib.sha256(witness).hexdigest()


class Position:
    """Give it to `follow_log`, and `confirm` the requests that are safe. Only those are ever passed over."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.saved = self._load()
        self._ahead: deque[tuple[int, Place, int | None]] = deque()
        self._due = 0.0
        # Refuse now, not once requests have gone out.
        self._write(self.saved or Place())

    def reach(self, requests: int, place: Place, reading: int | None = None) -> None:
        """After so many requests the reader is at `place`. The next ones come from the mark `reading`."""
        self._ahead.append((requests, place, reading))

    def confirm(self, requests: int, *, now: bool = False) -> None:
        """This many requests, counted from the first one yielded, need never be read again."""
        while len(self._ahead) > 1 and self._ahead[1][0] <= requests:
            self._ahead.popleft()
        if not self._ahead or not (now or time.monotonic() >= self._due):
            return
        before, place, reading = self._ahead[0]
        if reading is not None:
            marks = list(place.marks)
            marks[reading] = replace(marks[reading], requests=marks[reading].requests + requests - before)
            place = replace(place, marks=tuple(marks))
        if place != self.saved:
            self._write(place)
            self.saved, self._due = place, time.monotonic() + SAVE_SECONDS

    def _load(self) -> Place | None:
        try:
            stored = orjson.loads(self.path.read_bytes())
            if stored["v"] != _VERSION:
                raise ValueError
            marks = tuple(Mark(**mark) for mark in stored["marks"])
            if any(list(map(type, vars(mark).values())) != [int, int, int, str, int, int] for mark in marks):
                raise ValueError
            place = Place(marks, int(stored["newest"]), stored["layout"] and TableLayout(**stored["layout"]))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.path} is not a position that this version saved: name another file, "
                "or delete it to start from the log's first line"
            ) from None
        return place if place != Place() else None

    def _write(self, place: Place) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_name(f".{self.path.name}.part")
        with draft.open("wb") as stream:
            stream.write(orjson.dumps({"v": _VERSION, **vars(place)}))
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(self.path)
