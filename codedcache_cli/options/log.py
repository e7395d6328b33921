"""How to read a log, as flags."""

import signal
from collections.abc import Generator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import producers
from codedcache.errors import InputError
from codedcache.rounds.requests import Requests
from codedcache.settings import Settings
from codedcache_cli.output.terminal import note, progress

if TYPE_CHECKING:
    from producers import Log


def _flag(name: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=help, metavar=metavar)


@dataclass(frozen=True)
class LogOptions:
    file_column: Annotated[
        str | None, _flag("--file-column", "The log's column of files: a name, or a number from 1.", "COLUMN")
    ] = None
    user_column: Annotated[str | None, _flag("--user-column", "The column of users, or none.", "COLUMN")] = (
        None
    )
    time_column: Annotated[
        str | None, _flag("--time-column", "The column of times, or none to keep the lines' order.", "COLUMN")
    ] = None
    header: Annotated[
        bool | None, _flag("--header/--no-header", "Whether the first row names the columns.")
    ] = None
    separator: Annotated[
        str | None, _flag("--separator", "What parts the cells, if not , ; | :: or a tab.", "TEXT")
    ] = None
    encoding: Annotated[
        str | None, _flag("--encoding", "The log's encoding, if not UTF-8, UTF-16 or Latin-1.", "NAME")
    ] = None
    time_format: Annotated[
        str | None, _flag("--time-format", "s, ms, us or ns since 1970, or a pattern like %Y%m%d.", "FORMAT")
    ] = None
    date_order: Annotated[
        str | None, _flag("--date-order", "How to read a date like 01/02/03.", "dmy|mdy|ymd")
    ] = None
    decimal_mark: Annotated[
        str | None, _flag("--decimal-mark", "How to read a time like 1,250.", "point|comma")
    ] = None
    timezone: Annotated[
        str | None, _flag("--timezone", "The zone of times that name none. UTC by default.", "ZONE")
    ] = None
    strip_query: Annotated[bool, _flag("--strip-query", "Drop each URL's query, from the ? on.")] = False
    strict: Annotated[bool, _flag("--strict", "Fail on a line that cannot be read, not skip it.")] = False
    max_expansion: Annotated[
        float, _flag("--max-expansion", "Refuse an archive that unpacks to this many times its size.", "N")
    ] = producers.ReadOptions.max_expansion

    def open(
        self,
        paths: str | Path | Sequence[str | Path],
        settings: Settings | None = None,
        *,
        keep_times: bool = False,
    ) -> "Log":
        """Read the log, and say what was skipped. Times are kept if asked for, or if `settings` need them."""
        windowed = settings is not None and settings.window is not None
        options = producers.ReadOptions(**asdict(self), keep_times=keep_times or windowed)
        open_log = producers.open_log
        # Importing polars leaves Ctrl-C unable to interrupt a read from a silent pipe.
        signal.siginterrupt(signal.SIGINT, True)
        with progress("Reading", None) as advance:
            log = open_log(paths, options, on_lines=advance)
        if windowed and not log.has_times:
            log.close()
            raise InputError(
                "--window needs a time for each request, and the log has none: see --time-column"
            )
        for message in log.notes():
            note(message)
        return log

    def follow(self, path: str | Path) -> Generator[Requests, None, None]:
        """Follow a growing log, with notes on skipped lines going to standard error."""
        return producers.follow_log(path, producers.ReadOptions(**asdict(self)), on_note=note)
