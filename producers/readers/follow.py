"""Read a log as it grows, across rotation and truncation."""

import os
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from pathlib import Path

import polars as pl

from codedcache.errors import InputError
from codedcache.rounds.requests import Requests
from producers.readers.cleaning import Cleaner, as_requests
from producers.readers.formats.live_parser import LiveParser
from producers.readers.input.growing import GrowingFile
from producers.readers.input.sources import STDIN, STDIN_NAME, cannot_read
from producers.readers.log import BATCH_REQUESTS
from producers.readers.options import NO_COLUMN, ReadOptions
from producers.readers.skip_report import SkipReport

LINGER_SECONDS = 30
"""A rotated file is read until it has been quiet this long, as a server's workers move over one by one."""
NOTE_SECONDS = 60
USERS_JUDGED_AFTER = 100


def follow_log(
    path: str | os.PathLike[str],
    options: ReadOptions | None = None,
    *,
    on_note: Callable[[str], None] = lambda _note: None,
    poll_seconds: float = 0.1,
) -> Generator[Requests, None, None]:
    """Yield a log's requests from its first line on, in the order written, and then new ones as they come.

    While nothing comes, an empty batch is yielded every `poll_seconds`. Only a pipe ever ends. `on_note`
    hears of skipped lines: at once, then at most once a minute, and when the generator is closed.
    """
    options = options or ReadOptions()
    if options.seats is not None:
        raise InputError("--seats needs the whole log first, so it cannot go with --follow")
    skips = SkipReport(options.strict)
    return _follow(_Follower(os.fspath(path), options, skips), _Notifier(skips, on_note), poll_seconds)


def _follow(
    follower: "_Follower", notifier: "_Notifier", poll_seconds: float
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


class _Follower:
    def __init__(self, given: str, options: ReadOptions, skips: SkipReport) -> None:
        self._path = None if given == STDIN else Path(given)
        self._name = STDIN_NAME if given == STDIN else given
        self._keep_times, self._cleaner = options.keep_times, Cleaner(options, skips)
        if self._path is not None and self._path.is_dir():
            raise InputError(f"{given} is a folder, and only one file can be followed")
        try:
            self._file = GrowingFile(self._path)
        except OSError as error:
            raise cannot_read(self._name, error) from None
        self._parser = LiveParser(self._name, options, skips)
        self._rotated: dict[GrowingFile, tuple[LiveParser, float]] = {}
        self.idle = self.ended = False
        self._skips, self._judges_users = skips, options.user_column != NO_COLUMN

    def poll(self) -> Iterator[Requests]:
        self.idle = True
        self._notice_rotation()
        for file, (parser, last_heard) in list(self._rotated.items()):
            if data := file.read():
                self._rotated[file], self.idle = (parser, time.monotonic()), False
                yield from self._requests(parser.feed(data))
                # An older file is emptied before a newer one is read, to keep the order.
                return
            if time.monotonic() - last_heard > LINGER_SECONDS:
                yield from self._requests(parser.feed(b"", ended=True))
                del self._rotated[file]
                file.close()
        if self._file.was_rewritten():
            yield from self._requests(self._parser.feed(b"", ended=True))
            self._file.rewind()
            self._parser = self._parser.successor()
        data = self._file.read()
        self.ended = self._file.ended
        self.idle = not data and not self.ended
        yield from self._requests(self._parser.feed(data, ended=self.ended))

    def close(self) -> None:
        for file in (self._file, *self._rotated):
            file.close()

    def _notice_rotation(self) -> None:
        if self._path is None or self._file.is_pipe:
            return
        # Between the old file's renaming and the new one's creation there is no file, or no access yet.
        with suppress(FileNotFoundError, PermissionError):
            status = self._path.stat()
            # Until the server writes to the new file, it may still be writing to the old one.
            if status.st_size and not os.path.samestat(status, self._file.status):
                old, self._file = self._file, GrowingFile(self._path)
                self._rotated[old] = (self._parser, time.monotonic())
                self._parser = self._parser.successor()

    def _requests(self, fields: pl.DataFrame | None) -> Iterator[Requests]:
        if fields is not None:
            for part in self._cleaner.clean(self._name, fields).iter_slices(BATCH_REQUESTS):
                if self._judges_users and self._skips.requests >= USERS_JUDGED_AFTER:
                    self._skips.remark_on_users(self._name)
                    self._judges_users = False
                yield as_requests(part, self._keep_times)


class _Notifier:
    def __init__(self, skips: SkipReport, on_note: Callable[[str], None]) -> None:
        self._skips, self._on_note = skips, on_note
        self._told: list[str] = []
        self._due = 0.0

    def tell(self, *, now: bool = False) -> None:
        notes = self._skips.notes()
        if now or len(notes) > len(self._told) or time.monotonic() > self._due:
            for note in notes:
                if note not in self._told:
                    self._on_note(note)
            self._told, self._due = notes, time.monotonic() + NOTE_SECONDS
