"""Read a log as it grows, across rotation, truncation and restarts."""

import os
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from codedcache.errors import InputError
from codedcache.requests.batch import Requests
from producers.readers.cleaning.cleaner import Cleaner, as_requests
from producers.readers.following.notifier import Notifier
from producers.readers.following.position import Mark, Place, Position, digest_of
from producers.readers.following.rotated import files_to_resume
from producers.readers.formats.live_parser import LiveParser
from producers.readers.input.growing import GrowingFile, Pipe, open_growing
from producers.readers.input.sources import STDIN, STDIN_NAME, cannot_read
from producers.readers.log import BATCH_REQUESTS
from producers.readers.options import NO_COLUMN, ReadOptions
from producers.readers.skip_report import SkipReport

LINGER_SECONDS = 30
"""A rotated file is read until it has been quiet this long, as a server's workers move over one by one."""
USERS_JUDGED_AFTER = 100

_LOST = (
    "the file that was being read is no longer here or beside it, so any lines that it gained after "
    "the last run are lost"
)


def follow_log(
    path: str | os.PathLike[str],
    options: ReadOptions | None = None,
    *,
    on_note: Callable[[str], None] = lambda _note: None,
    poll_seconds: float = 0.1,
    position: Position | None = None,
    from_end: bool = False,
) -> Generator[Requests, None, None]:
    """Yield a log's requests in the order written, and then new ones as they come.

    It starts at the first line, at a saved `position`, or with `from_end` after the last whole line.
    While nothing comes, an empty batch is yielded every `poll_seconds`. Only a pipe ever ends. `on_note`
    hears of skipped lines: at once, then at most once a minute, and when the generator is closed.
    """
    options = options or ReadOptions()
    if options.seats is not None:
        raise InputError("--seats needs the whole log first, so it cannot go with --follow")
    skips = SkipReport(options.strict)
    follower = _Follower(os.fspath(path), options, skips, position, from_end)
    return _follow(follower, Notifier(skips, on_note), poll_seconds)


def _follow(
    follower: "_Follower", notifier: Notifier, poll_seconds: float
) -> Generator[Requests, None, None]:
    try:
        while not follower.ended:
            yield from follower.poll()
            notifier.tell()
            if follower.idle:
                yield Requests([])
                time.sleep(poll_seconds)
    finally:
        follower.close()
        notifier.tell(now=True)


@dataclass(eq=False)
class _Part:
    """One file of the log."""

    file: GrowingFile | Pipe
    parser: LiveParser
    mark: Mark = field(default_factory=Mark)
    heard: float = field(default_factory=time.monotonic)

    def read(self, *most: int) -> bytes:
        data = self.file.read(*most)
        self.heard = time.monotonic() if data else self.heard
        if isinstance(file := self.file, GrowingFile) and file.offset > self.mark.offset:
            known = {"inode": file.status.st_ino, "modified": file.status.st_mtime_ns}
            self.mark = replace(self.mark, offset=file.offset, digest=digest_of(file.witness), **known)
        return data


class _Follower:
    def __init__(
        self, given: str, options: ReadOptions, skips: SkipReport, position: Position | None, from_end: bool
    ) -> None:
        self._path, self._name = Path(given), STDIN_NAME if given == STDIN else given
        self._keep_times, self._cleaner = options.keep_times, Cleaner(options, skips)
        self._skips, self._judges_users = skips, options.user_column != NO_COLUMN
        self._position, self._yielded = position, 0
        self.idle = self.ended = False
        if given != STDIN and self._path.is_dir():
            raise InputError(f"{given} is a folder, and only one file can be followed")
        if (position or from_end) and (given == STDIN or (self._path.exists() and not self._path.is_file())):
            raise InputError(f"{self._name} is a pipe, so it has no position to keep and no end to skip to")
        try:
            file = open_growing(None if given == STDIN else self._path)
        except OSError as error:
            raise cannot_read(self._name, error) from None
        saved = position.saved if position and not from_end else None
        self._newest = saved.newest if saved else time.time_ns()
        parser = LiveParser(self._name, options, skips, layout=saved.layout if saved else None)
        self._parts = [_Part(file, parser)]
        """Rotated files, and then the one that has the log's name."""
        if saved and isinstance(file, GrowingFile):
            self._parts, lost = [], lambda: skips.remark(self._name, _LOST)
            for each, mark in files_to_resume(self._path, file, saved, options.max_expansion, lost):
                self._parts.append(_Part(each, parser, mark))
                parser = parser.successor()
        elif from_end and isinstance(file, GrowingFile):
            self._skip_to_end(self._parts[0], file)
        self._reach()

    def poll(self) -> Iterator[Requests]:
        self.idle = True
        self._notice_rotation()
        *rotated, part = self._parts
        for old in rotated:
            if data := old.read():
                self.idle = False
                yield from self._requests(old, data)
                # An older file is emptied before a newer one is read, to keep the order.
                return
            if time.monotonic() - old.heard > LINGER_SECONDS:
                yield from self._requests(old, b"", ended=True)
                self._parts.remove(old)
                self._reach()
                old.file.close()
        if isinstance(part.file, GrowingFile) and part.file.was_rewritten():
            yield from self._requests(part, b"", ended=True)
            part.file.rewind()
            part.parser, part.mark = part.parser.successor(), Mark()
        data = part.read()
        self.ended = part.file.ended
        self.idle = not data and not self.ended
        yield from self._requests(part, data, ended=self.ended)

    def close(self) -> None:
        for part in self._parts:
            part.file.close()

    def _skip_to_end(self, part: _Part, file: GrowingFile) -> None:
        size = file.status.st_size
        while data := part.read(size - file.offset):
            self._fields(part, data, None)
        part.mark = replace(part.mark, line=part.parser.next_line)

    def _notice_rotation(self) -> None:
        part = self._parts[-1]
        # Between the old file's renaming and the new one's creation there is no file, or no access yet.
        with suppress(FileNotFoundError, PermissionError):
            if isinstance(part.file, GrowingFile):
                status = self._path.stat()
                # Until the server writes to the new file, it may still be writing to the old one.
                if status.st_size and not os.path.samestat(status, part.file.status):
                    self._parts.append(_Part(open_growing(self._path), part.parser.successor()))
                    part.heard = time.monotonic()

    def _fields(
        self, part: _Part, data: bytes, start: int | None, ended: bool = False
    ) -> pl.DataFrame | None:
        """Those of the lines from `start` on. None passes over them all."""
        fields = part.parser.feed(data, ended=ended, start=start)
        if fields is None or not len(fields):
            return None
        done = len(fields) if start is None else int((fields["line"] < start).sum())
        if done:
            # The lines that are done still show how the log writes its dates and sizes.
            with suppress(InputError):
                self._cleaner.with_values(self._name, fields.head(done), can_wait=True)
        return fields.slice(done) if done < len(fields) else None

    def _requests(self, part: _Part, data: bytes, *, ended: bool = False) -> Iterator[Requests]:
        if (fields := self._fields(part, data, part.mark.line, ended)) is None:
            return
        requests = self._cleaner.clean(self._name, fields)
        owed = max(part.mark.requests - len(requests), 0)
        requests = requests.slice(part.mark.requests)
        self._reach(part)
        self._yielded += len(requests)
        part.mark = replace(part.mark, line=fields["line"][-1] + 1, requests=owed)
        self._reach()
        if self._judges_users and self._skips.requests >= USERS_JUDGED_AFTER:
            self._skips.remark_on_users(self._name)
            self._judges_users = False
        for batch in requests.iter_slices(BATCH_REQUESTS):
            yield as_requests(batch, self._keep_times)

    def _reach(self, reading: _Part | None = None) -> None:
        if self._position is not None:
            marks = tuple(part.mark for part in self._parts)
            self._newest = max(self._newest, *(mark.modified for mark in marks))
            place = Place(marks, self._newest, self._parts[-1].parser.layout)
            self._position.reach(self._yielded, place, self._parts.index(reading) if reading else None)
